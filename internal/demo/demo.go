// Package demo plays a simulated network in real time to a real watcher, with its store and its server, and tells what
// the watcher makes of it.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/inquest-bft/inquest/api"
	"github.com/inquest-bft/inquest/consensus/sim"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/view"
	"github.com/inquest-bft/inquest/internal/watch"
	"github.com/inquest-bft/inquest/web"
)

const (
	// healthyHeights gives a visitor time to open the page before anything goes wrong.
	healthyHeights = 6
	// honestHeights is the length of the scenario in which nothing does, with the default number of validators.
	honestHeights = 120
	haltAfter     = 6 * time.Second
	tellEvery     = 200 * time.Millisecond
)

// Simulate runs a scenario at a length that suits a visitor.
func Simulate(scenario string, seed uint64, validators int) (*sim.Execution, error) {
	config := sim.Config{Scenario: scenario, Seed: seed, Validators: validators, Recorded: 4, Start: time.Now()}
	switch {
	case scenario == "honest" && validators == 0:
		config.Heights = honestHeights
	case scenario != "honest-lossy" && scenario != "censorship" && scenario != "random":
		config.Heights = healthyHeights
	}
	return sim.Run(config)
}

// Show is a network with where to show it.
type Show struct {
	Network *Network
	// Listener is closed by Run. URL leads to it, and has no slash at its end.
	Listener net.Listener
	URL      string
	// Hosts are the names by which the server may be reached, as in api.Options.
	Hosts []string
	Out   io.Writer
}

// Run plays the network and serves the dashboard until ctx ends. Its store is in a temporary folder, which it removes.
func (s Show) Run(ctx context.Context) (err error) {
	engine, err := watch.Open(watch.Options{
		Judge: detect.Options{Rules: s.Network.execution.Truth.Rules}, HaltAfter: haltAfter, Uploads: true, Simulated: true,
		Now: s.Network.Now,
	})
	if err != nil {
		return errors.Join(err, s.Listener.Close())
	}
	defer func() { err = errors.Join(err, engine.Close()) }()

	token := api.NewToken()
	server := api.New(engine, api.Options{Token: token, Hosts: s.Hosts, Pages: web.New(engine)})
	fmt.Fprintf(s.Out, "Watching a simulated network of %d validators. Every signature is real, and is checked.\n\n"+
		"  Dashboard     %s\n  Upload token  %s\n\n", len(s.Network.execution.Nodes), s.URL, token)

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return server.Serve(ctx, s.Listener) })
	group.Go(func() error { return engine.Run(ctx, s.Network.Feed()) })
	group.Go(func() error { return s.narrate(ctx, engine) })
	return group.Wait()
}

func (s Show) narrate(ctx context.Context, engine *watch.Engine) error {
	n := narrator{out: s.Out, url: s.URL}
	ticker := time.NewTicker(tellEvery)
	defer ticker.Stop()
	for ended, settled := s.Network.Ended(), false; !settled || !n.following || s.Network.halts() && !n.halted; {
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		case <-ended:
			if err := engine.Settle(); err != nil {
				return err
			}
			ended, settled = nil, true
		}
		eachChain(engine, n.tell)
	}
	eachChain(engine, n.conclude)
	fmt.Fprintln(s.Out, "\nThe simulation is over. The dashboard stays up until you press Ctrl-C.")
	return nil
}

func eachChain(backend view.Backend, do func(view.Chain)) {
	for _, c := range backend.Chains() {
		do(c)
	}
}
