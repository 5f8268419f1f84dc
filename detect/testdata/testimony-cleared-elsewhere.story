# 0's testimony lacks the polka, but others show it.
set S 0 1 2 3
block A
prevote 0 A 0,1,2
precommit 0 A 0
prevote 1 nil 1,2,3
prevote 2 B 0
testify 0 without 3
judge auto,classic,spec
> nothing
