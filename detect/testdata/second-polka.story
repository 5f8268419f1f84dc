# 0 is locked on A. 1, 2 and 3 prevote nil, so it unlocks and prevotes B in that round. 1 and 2 also prevote B.
set S 0 1 2 3
prevote 0 A 0,1,2
precommit 0 A 0
prevote 1 nil 1,2,3
prevote 1 B 0,1,2
judge classic,auto
> 1 proven duplicate_vote one-vote-per-step 1,2

# At a fork it is challenged, and cleared.
precommit 0 A 1,2
precommit 1 B 0,1,2
judge auto
> fork 1 amnesia unknown 20/40
> 1 cleared amnesia keep-lock 0,1,2
> 1 proven duplicate_vote one-vote-per-step 1,2
