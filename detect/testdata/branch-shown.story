# The trusted side is known at height 3 only. A real quorum signed the other block, and honest 3 has shown its parent.
set S 0 1 2 3
height 2
block B parent=G
height 3
block A2 parent=A app=a
block B2 parent=B app=b
precommit 0 A2 0,1,2
precommit 0 B2 0,1,3
judge auto trust=A2
> fork 3 lunatic unknown 20/40 trusted
> 3 proven duplicate_vote one-vote-per-step 0,1
> 3 proven lunatic one-state-per-height 0,1
