# A lying node makes up keys, a set and a header. That is no fork.
set S 0 1 2 3
set Own 7 8 9
block G
precommit 0 G 0,1,2
height 2
block Real parent=G
block Forged parent=G set=Own
precommit 0 Real 0,1,2
precommit 0 Forged 7,8,9
height 9
block Backdated parent=X set=Own time=1
precommit 0 Backdated 7,8,9
judge auto
> notice 2 strangers
> notice 9 backdated
