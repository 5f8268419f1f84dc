set S 0 1 2 3
prevote 0 nil 1
precommit 0 A 0
judge auto
> nothing

prevote 0 nil 2
judge auto
> 1 unjustified spurious_precommit precommit-needs-polka 0
