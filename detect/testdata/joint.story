# Five of seven were locked, and the second polka can spare any one of them.
set S 0 1 2 3 4 5 6
prevote 0 A 0,1,2,3,4
precommit 0 A 0,1,2,3,4
prevote 1 B 0,1,2,3,5,6
precommit 1 B 0,1,2,5,6
judge classic
> fork 1 amnesia unknown 27/70
> 1 joint amnesia keep-lock min=27 0,1,2,3

# Without the same-round excuse each answers for itself.
judge spec,paper
> fork 1 amnesia unknown 40/70
> 1 unjustified amnesia keep-lock 0,1,2,3

# Members who are proven on their own make up the shortfall, and the last is cleared.
precommit 1 nil 0,1,2
judge classic
> fork 1 amnesia unknown 30/70
> 1 cleared amnesia keep-lock 0,1,2,3
> 1 proven duplicate_vote one-vote-per-step 0,1,2
