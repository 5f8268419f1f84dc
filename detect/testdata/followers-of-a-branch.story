# After a full fork, honest 2 and 3 sign headers whose states differ. Trusting one branch accuses neither.
set S 0 1 2 3
block G
precommit 0 G 0,1,2,3
height 2
block A parent=G
block B parent=G
precommit 0 A 0,1,2
precommit 0 B 0,1,3
decided A
decided B
height 3
block A2 parent=A app=a
block B2 parent=B app=b
precommit 0 A2 0,1,2
precommit 1 B2 0,1,3
judge auto trust=A2
> fork 2 equivocation full 20/40 trusted
> 2 proven duplicate_vote one-vote-per-step 0,1
> 3 proven lunatic one-state-per-height 0,1
> notice 3 fork_continues
