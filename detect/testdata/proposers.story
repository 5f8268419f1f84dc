# With these powers the turns go 0, 1, 2.
set S 0:40 1:30 2:20 3:10
block G by=0
propose 0 G 0
precommit 0 G 0,1,2
height 2
block A parent=G by=1
propose 0 A 1
propose 0 B 3
prevote 0 A 1
judge auto
> nothing

# With genesis it looks wrong, but 3 may be on a branch that we have not seen.
genesis
judge auto
> notice 2 out_of_turn 3

prevote 0 A 3
propose 1 A 2 0
propose 1 A 2 -1
judge auto
> 2 proven double_proposal one-proposal-per-round 2
> 2 proven wrong_proposer propose-in-turn 3
