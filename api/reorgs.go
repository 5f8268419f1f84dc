package api

import (
	"cmp"
	"errors"
	"io"
	"net/http"
	"os"
	"strings"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/internal/reorgs"
	"github.com/inquest-bft/inquest/internal/textfile"
	"github.com/inquest-bft/inquest/internal/view"
)

// reorgRequests names the two routes here, which share one limit.
const reorgRequests = "requests about reorg proposals"

func (s *Server) newReorg(r *request) answer[view.File] {
	c, height := r.chain(), r.height("height")
	choice := view.ReorgChoice{Branch: r.text("branch"), NewChainID: r.text("new_chain_id"), Drop: r.validators("drop"), Keep: r.validators("keep")}
	return func() (view.File, error) {
		release, err := s.limits.reorgs.take(reorgRequests)
		if err != nil {
			return view.File{}, err
		}
		defer release()
		return view.ReorgOf(c, height, choice)
	}
}

// verifyReorgs stores nothing. It goes by the caller's validator set and never by the server's, which uploads can sway.
func (s *Server) verifyReorgs(r *request) error {
	client := reorgClient(r)
	if err := cmp.Or(s.authorizeWork(r.Request), r.check()); err != nil {
		return err
	}
	release, err := s.limits.reorgs.take(reorgRequests)
	if err != nil {
		return err
	}
	defer release()
	received, err := receiveParcel(r, "", s.options.MaxUpload)
	if err != nil {
		return err
	}
	defer received.discard()
	result, err := client.Verify(lists.Map(received.parts, func(p part) reorgs.Copy {
		return reorgs.Copy{Name: p.name, Read: func() ([]byte, error) { return io.ReadAll(textfile.NewReader(received.open(p))) }}
	}))
	switch {
	case errors.As(err, new(*os.PathError)):
		return err
	case err != nil:
		return refuse(codeUnusable, "%v; send the files that \"inquest reorg sign\" writes, uncompressed", err)
	}
	return writeJSON(r.Writer, http.StatusOK, result)
}

func reorgClient(r *request) reorgs.Client {
	var set chain.Hash
	if err := set.UnmarshalText([]byte(strings.TrimSpace(r.text("validators")))); err != nil || set.IsZero() {
		r.invalid("validators must be the hash of the set that you trust at the fork, in 64 hex digits: the validators_hash " +
			"in your node's /commit reply of that height. Anyone can make up a set that signs a proposal")
	}
	threshold, err := reorgs.ParseThreshold(cmp.Or(strings.TrimSpace(r.text("threshold")), reorgs.DefaultThreshold))
	if err != nil {
		r.invalid("threshold is %v", err)
	}
	rules, err := consensus.ParseRules(cmp.Or(r.text("rules"), string(consensus.Auto)))
	if err != nil {
		r.invalid("%v", err)
	}
	return reorgs.Client{Trust: reorgs.Pinned(set), Threshold: threshold, Rules: rules, ChainID: r.text("chain_id")}
}
