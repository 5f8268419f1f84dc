set S 0 1 2 3
block A
prevote 0 A 0,1,2
precommit 0 A 0,1,2
prevote 1 B 0,1,3
precommit 1 B 0,1,3
judge auto
> fork 1 amnesia unknown 20/40
> 1 unjustified amnesia keep-lock 0,1

# The polka in the testimony needs the challenged prevote, and forged votes excuse nothing.
testify 0
testify 1 forging 1 nil 0,2,3
judge auto
> fork 1 amnesia unknown 20/40
> 1 proven amnesia keep-lock 0,1
