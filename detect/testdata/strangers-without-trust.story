# Outsiders sign a header with a parent that nobody knows, so no side is trusted. That is no fork.
set S 0 1 2 3
set Own 7:100 8:100 9:100 0:1
height 2
block Real parent=G
block Forged parent=X set=Own
precommit 0 Real 0,1,2
precommit 0 Forged 7,8,9
judge auto
> notice 2 strangers

# Nor does it hide a real fork, or change its kind.
block Other parent=G
precommit 0 Other 0,1,3
judge auto
> fork 2 equivocation unknown 20/40
> 2 proven duplicate_vote one-vote-per-step 0,1
> notice 2 strangers

# Genesis tells against outsiders who sign two headers.
block Again parent=X set=Own
precommit 0 Again 7,8,9
genesis
judge auto
> fork 2 equivocation unknown 20/40
> 2 proven duplicate_vote one-vote-per-step 0,1
> notice 2 strangers
> notice 2 strangers 7,8,9
