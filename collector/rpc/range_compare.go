package rpc

import (
	"context"
	"errors"
	"fmt"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/internal/rpcclient"
)

// compareAll compares each two nodes of a chain at the highest height that both have. Headers name their parents, so
// nodes that agree there agree below, whatever the range.
func (s *survey) compareAll(ctx context.Context, visits []*visit) error {
	for i, a := range visits {
		for _, b := range visits[:i] {
			if a.chainID != b.chainID {
				continue
			}
			if err := s.compare(ctx, a, b); err != nil {
				return err
			}
		}
	}
	return ctx.Err()
}

func (s *survey) compare(ctx context.Context, a, b *visit) error {
	height := min(a.status.Latest, b.status.Latest)
	if height == 0 {
		return nil
	}
	var at split
	outcome, err := compareAt(ctx, a.cachedHeader, b.cachedHeader, height)
	if outcome == partHere || outcome == differ {
		at, err = findSplit(ctx, a.cachedHeader, b.cachedHeader, height)
	}
	switch {
	case err != nil:
		return a.send(s.deliver, gapOf(0, 0, fmt.Sprintf("not compared with %s: %s", b.Name(), err)))
	case outcome == unknown:
		return a.send(s.deliver, gapOf(0, 0, fmt.Sprintf("not compared with %s: they hold no height in common", b.Name())))
	case outcome == agree:
		return nil
	case s.To > 0 && at.height > s.To:
		return a.send(s.deliver, gapOf(at.height, at.height,
			fmt.Sprintf("the node differs from %s from this height on, which is above --to; raise --to to judge it", b.Name())))
	}
	return errors.Join(s.sendSide(ctx, a, at, b), s.sendSide(ctx, b, at, a))
}

func (s *survey) sendSide(ctx context.Context, v *visit, at split, other *visit) error {
	if v.sides[at] {
		return nil
	}
	v.sides[at] = true
	side, _ := v.side(ctx, at, other.Name()) // A gap says what is missing.
	for _, f := range side {
		if err := v.send(s.deliver, f); err != nil {
			return err
		}
	}
	return nil
}

// cachedHeader also remembers that a node has stopped answering, so that it holds up one comparison and not each.
func (v *visit) cachedHeader(ctx context.Context, height int64) (*chain.Header, error) {
	if header := v.headers[height]; header != nil {
		return header, nil
	}
	if v.lost != nil {
		return nil, v.lost
	}
	header, err := v.header(ctx, height)
	if v.headers[height] = header; rpcclient.KindOf(err) == rpcclient.Unreachable {
		v.lost = err
	}
	return header, err
}
