# 4 has left the set, and 9 was never in it.
set Old 0 1 2 3 4:30
set New 0 1 2 3
set Own 0 4 9
block G next=New
precommit 0 G 0,1,2,4
height 2
block Real parent=G set=New
block Forged parent=G set=Own
precommit 0 Real 1,2,3
precommit 1 Forged 0,4,9
precommit 1 nil 9
judge auto
> fork 2 lunatic light 40/70 trusted
> 2 proven lunatic announced-validators 0,4
> 2 proven phantom members-only 4
> notice 2 strangers 9
