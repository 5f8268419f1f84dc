# 0, 1 and 2 forge an app hash, and also supply the real commit without their own votes.
set S 0 1 2 3
block G
precommit 0 G 0,1,2,3
height 2
block Real parent=G app=real
block Forged parent=G app=forged
precommit 0 Real 3
precommit 1 Forged 0,1,2
judge auto
> nothing

# A second forgery that contradicts the parent does not make the first one trusted.
set Own 0 1 2
block Worse parent=G app=forged set=Own
precommit 2 Worse 0,1,2
judge auto
> fork 2 lunatic light 30/40
> 2 proven lunatic one-state-per-height 0,1,2
> 2 unjustified amnesia keep-lock 0,1,2
