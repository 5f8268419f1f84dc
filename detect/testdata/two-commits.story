# Where only the two commits are known, every signer of both is challenged.
set S 0 1 2 3
precommit 0 A 0,1,2
precommit 4 B 1,2,3
judge spec,classic,paper,auto
> fork 1 amnesia unknown 20/40
> 1 unjustified amnesia keep-lock 1,2
