# After a full fork, faulty 0 alone signs a sibling of the other branch's block. Honest 3 owes nothing for that.
set S 0 1 2 3
set Own 0
block G
precommit 0 G 0,1,2,3
height 2
block A parent=G
block B parent=G
precommit 0 A 0,1,2
precommit 0 B 0,1,3
height 4
block A4 parent=A3 app=a
block B4 parent=B3 app=b
block Sibling parent=B3 set=Own
precommit 0 A4 0,1,2
precommit 0 B4 0,1,3
precommit 0 Sibling 0
height 5
block A5 parent=A4
judge auto trust=A5
> fork 2 equivocation unknown 20/40
> fork 4 lunatic light 20/40
> 2 proven duplicate_vote one-vote-per-step 0,1
> 4 proven duplicate_vote one-vote-per-step 0,1
> 4 proven lunatic one-state-per-height 0,1
