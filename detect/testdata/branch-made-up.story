# A parent that only a made-up set committed shows no branch.
set S 0 1 2 3 4
set Own 0 1 9
height 2
block B parent=G set=Own
precommit 0 B 0,1,9
height 3
block A2 parent=A
block B2 parent=B set=Own
precommit 0 A2 1,2,3,4
precommit 0 B2 0,1,9
judge auto trust=A2
> fork 3 lunatic unknown 20/50 trusted
> 3 proven duplicate_vote one-vote-per-step 1
> 3 proven lunatic one-state-per-height 1
> 3 unjustified lunatic trusted-state 0
