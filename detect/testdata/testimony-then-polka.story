# 0 testifies during a halt, then sees a polka, which we never see, and changes its lock.
set S 0 1 2 3
block A
prevote 0 A 0,1,2
precommit 0 A 0
testify 0
prevote 2 B 0
judge spec,classic,paper,auto
> nothing

# Nor does a fork make the old testimony convict.
precommit 0 A 1,2
precommit 3 B 0,1,3
judge auto
> fork 1 amnesia unknown 20/40
> 1 unjustified amnesia keep-lock 0,1
