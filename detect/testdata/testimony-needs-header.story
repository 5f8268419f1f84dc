# Without the header of the locked block nothing says which powers count.
set S 0 1 2 3
prevote 0 A 0,1,2
precommit 0 A 0,1,2
prevote 1 B 0,1,3
precommit 1 B 0,1,3
testify 0
judge auto
> fork 1 amnesia unknown 20/40
> 1 unjustified amnesia keep-lock 0,1
