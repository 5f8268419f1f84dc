# The other branch has changed its set, and a real quorum committed the parent that announced that.
set S 0 1 2 3
set Next 0 3 8 9
height 2
block B parent=G next=Next
precommit 0 B 0,1,3
height 3
block A2 parent=A
block B2 parent=B set=Next
precommit 0 A2 0,1,2
precommit 0 B2 3,8,9
judge auto trust=A2
> fork 3 lunatic unknown 0/40 trusted
