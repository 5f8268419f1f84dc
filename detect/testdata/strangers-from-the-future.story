# Outsiders date a low header far ahead and have it announce the real set. The real block above it is no fork.
set S 0 1 2 3
set Own 7 8 9
set Mixed 0 1 2 7 8 9
block G
precommit 0 G 0,1,2
height 3
block Made parent=X set=Mixed next=Own
height 4
block Future parent=Made set=Own next=S time=9000
precommit 0 Future 7,8,9
height 9
block Real parent=Y
precommit 0 Real 0,1,2
judge auto
> notice 9 backdated

# Nor does it hide a header that really is backdated.
height 20
block Forged parent=Z time=5
precommit 0 Forged 1,2,3
judge auto
> fork 20 lunatic light 0/40
> notice 9 backdated
