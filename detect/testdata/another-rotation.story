# This chain's first block did not come from the proposer that the rotation expects, so the rotation proves nothing.
set S 0:40 1:30 2:20 3:10
genesis
block G by=2
precommit 0 G 0,1,2
height 2
block A parent=G by=3
propose 0 A 3
prevote 0 A 3
judge auto
> notice 2 out_of_turn 3
