# No fork. While a round's prevotes are missing, so may the polka be.
set S 0 1 2 3
prevote 0 A 0,1,2
precommit 0 A 0
prevote 2 B 0
prevote 2 A 1,2
prevote 1 A 0
judge spec,classic,paper,auto
> nothing

prevote 1 A 1
judge spec,classic,paper,auto
> 1 unjustified amnesia keep-lock 0

# Whoever signed twice may have prevoted for anything.
precommit 5 nil 1
precommit 5 A 1
judge spec,classic,paper,auto
> 1 proven duplicate_vote one-vote-per-step 1
