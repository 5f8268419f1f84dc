# One vote signed twice, commits of one block in two rounds, and rounds near the limit.
set S 0 1 2 3
precommit 0 A 0,1,2
precommit 0 A 0 late
precommit 1 A 1,2,3
prevote 2147483647 nil 0
propose 2147483647 A 3
judge spec,classic,paper,auto
> notice 1 signed_again 0
