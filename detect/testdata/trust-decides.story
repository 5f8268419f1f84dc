set S 0 1 2 3 4 5 6
block G
precommit 0 G 0,1,2,3,4
height 2
block Real parent=G app=real
block Forged parent=G app=forged
precommit 0 Real 2,3,4,5,6
precommit 0 Forged 0,1,2,3,4
judge auto
> fork 2 lunatic light 30/70
> 2 proven duplicate_vote one-vote-per-step 2,3,4
> 2 proven lunatic one-state-per-height 2,3,4

# Trust never covers descendants.
judge auto trust=G
> fork 2 lunatic light 30/70
> 2 proven duplicate_vote one-vote-per-step 2,3,4
> 2 proven lunatic one-state-per-height 2,3,4

height 3
block Child parent=Real
judge auto trust=Child
> fork 2 lunatic light 50/70 trusted
> 2 proven duplicate_vote one-vote-per-step 2,3,4
> 2 proven lunatic one-state-per-height 2,3,4
> 2 proven lunatic trusted-state 0,1
