# Only 2 is honest. Validator 1 never votes for another block, yet its nil prevote is what frees 2.
set S 0 1 2 3
prevote 0 A 0,1,2
precommit 0 A 0,1,2
prevote 2 nil 0,1,3
prevote 3 B 0,2,3
precommit 3 B 0,2,3
judge spec,classic
> fork 1 amnesia unknown 20/40
> 1 cleared amnesia keep-lock 2
> 1 unjustified amnesia keep-lock 0,1

# Auto allows the nil prevote and the unlock, names nobody, and says whom each rule set would name.
judge auto
> fork 1 amnesia unknown 0/40 classic=0,1 paper=0,2 spec=0,1
> 1 cleared amnesia keep-lock 0,2
