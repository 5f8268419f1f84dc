# 0 precommits A, the chain commits an earlier-dated B, and 0 signs B's child, dated before A.
set S 0 1 2 3
block G time=10
precommit 0 G 0,1,2,3
height 2
block A parent=G time=50
block B parent=G time=20
precommit 0 A 0
precommit 1 B 1,2,3
height 3
block C parent=B time=30
precommit 0 C 0,1,2
judge auto,classic
> nothing
judge auto trust=C
> nothing
