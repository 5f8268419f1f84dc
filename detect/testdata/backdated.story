# 0 and 1 sign a header above the tip that is dated before it. 1 never signed the real chain.
set S 0 1 2 3
set Own 0 1 9
block G
precommit 0 G 0,2,3
height 2
block Tip parent=G
precommit 0 Tip 0,2,3
height 20
block Forged parent=X set=Own time=10
precommit 0 Forged 0,1,9
height 21
block Next parent=Forged set=Own time=11
precommit 0 Next 0,1,9
judge auto
> fork 20 lunatic light 10/40
> 20 proven lunatic time-moves-forward 0
judge auto trust=Tip
> fork 20 lunatic light 20/40
> 20 proven lunatic time-moves-forward 0
> 20 unjustified lunatic trusted-state 1
