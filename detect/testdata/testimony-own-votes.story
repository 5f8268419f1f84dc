# The votes that testimony lists count for it even if the record has lost them.
set S 0 1 2 3
block A
prevote 0 A 0,1,2
withhold
precommit 0 A 0
testify 0
judge auto
> nothing

block B
precommit 1 B 3
testify 3
judge auto
> 1 proven spurious_precommit precommit-needs-polka 3
