package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net"
	"path/filepath"
	"slices"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/inquest-bft/inquest/api"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/files"
	"github.com/inquest-bft/inquest/collector/p2p"
	"github.com/inquest-bft/inquest/collector/rpc"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/evidence"
	"github.com/inquest-bft/inquest/evidence/submit"
	"github.com/inquest-bft/inquest/internal/config"
	"github.com/inquest-bft/inquest/internal/names"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/store"
	"github.com/inquest-bft/inquest/internal/text"
	"github.com/inquest-bft/inquest/internal/textfile"
	"github.com/inquest-bft/inquest/internal/watch"
	"github.com/inquest-bft/inquest/web"
)

// watcher joins the parts of the watch command.
type watcher struct {
	settings config.Config
	options  watch.Options
	log      *slog.Logger
	out      io.Writer
	// trusted are the files whose headers are trusted.
	trusted []string
}

// newWatcher finds every fault that it can before anything is created.
func newWatcher(cmd *cobra.Command, settings config.Config) (*watcher, error) {
	w := &watcher{settings: settings, log: newLog(cmd.ErrOrStderr(), settings.Log), out: cmd.OutOrStdout()}
	rules, err := consensus.ParseRules(settings.Rules)
	if err != nil {
		return nil, err
	}
	w.options = watch.Options{
		Home: settings.Home, Judge: detect.Options{Rules: rules}, Uploads: !settings.API.NoUploads, Log: w.log,
		HaltAfter: settings.HaltAfter.Duration, LostAfter: settings.LostAfter.Duration,
		Retention: watch.Retention{Blocks: settings.Store.KeepBlocks, MaxBytes: settings.Store.MaxSize.Bytes},
	}
	if keep := settings.Store.KeepFor; keep != nil {
		w.options.Retention.Duration = &keep.Duration
	}
	if w.options.Labels, err = names.Read(settings.Names...); err != nil {
		return nil, fmt.Errorf("names: %w", err)
	}
	if err := w.readTrust(cmd.Context()); err != nil {
		return nil, fmt.Errorf("trust: %w", err)
	}
	_, err = w.feeds(p2p.NewKey(), nil)
	return w, err
}

func newLog(out io.Writer, settings config.Log) *slog.Logger {
	options := &slog.HandlerOptions{Level: settings.Level}
	if settings.JSON {
		return slog.New(slog.NewJSONHandler(out, options))
	}
	return slog.New(slog.NewTextHandler(out, options))
}

func (w *watcher) readTrust(ctx context.Context) (err error) {
	if len(w.settings.Trust) == 0 {
		return nil
	}
	var vouched pipeline.Vouched
	if w.trusted, err = vouched.AddAnchors(w.settings.Trust); err != nil {
		return err
	}
	if len(w.trusted) > 0 {
		err = files.Source{Paths: w.trusted}.Collect(ctx, func(batch collector.Batch) error {
			vouched.Add(batch)
			return nil
		})
	}
	if err != nil {
		return err
	}
	var gaps []collector.Gap
	w.options.Judge.Trust, gaps, err = vouched.Anchors()
	for _, gap := range gaps {
		w.log.Warn("trust", "height", gap.From, "reason", gap.Reason)
	}
	return err
}

// feeds does not touch the network.
func (w *watcher) feeds(key p2p.Key, resumes []collector.Resume) (feeds []watch.Feed, err error) {
	if s := w.settings; len(s.RPC) > 0 {
		follower, err := rpc.NewFollower(s.RPC, rpc.FollowOptions{From: s.From, Resume: resumes, Rate: s.Rate, NoSubscribe: s.NoSubscribe, Log: w.log})
		if err != nil {
			return nil, fmt.Errorf("rpc: %w", err)
		}
		feeds = append(feeds, watch.NodeFeed(follower))
	}
	for _, address := range slices.Compact(slices.Sorted(slices.Values(w.settings.Peers))) {
		peer, err := p2p.New(address, key, p2p.Options{Log: w.log})
		if err != nil {
			return nil, err
		}
		feeds = append(feeds, watch.PeerFeed(peer))
	}
	return feeds, nil
}

// run returns nil once ctx has ended and all is on disk.
func (w *watcher) run(ctx context.Context, imports []string) (err error) {
	s := w.settings
	imports = slices.Concat(imports, w.trusted)
	if len(s.RPC)+len(s.Peers)+len(imports) == 0 && !store.Exists(watch.StoreDir(s.Home)) {
		return fmt.Errorf("there is no node to follow, and %s holds no store to serve; give a node with --rpc URL, or another --home", s.Home)
	}
	watch.LimitMemory()
	engine, err := watch.Open(w.options)
	if err != nil {
		return err
	}
	defer func() {
		// Close repeats the failure that stopped the engine.
		if closed := engine.Close(); err == nil {
			err = closed
		}
	}()
	listener, err := net.Listen("tcp", s.Listen)
	if err != nil {
		return fmt.Errorf("%w; choose another address with --listen", err)
	}
	defer listener.Close()
	if err := w.takeIn(ctx, engine, imports); err != nil {
		return err
	}
	return w.serve(ctx, engine, listener)
}

func (w *watcher) takeIn(ctx context.Context, engine *watch.Engine, paths []string) error {
	if len(paths) == 0 {
		return nil
	}
	taken, err := engine.Import(ctx, files.Source{Paths: paths, Decoders: evidence.Decoders()})
	if err != nil {
		return fmt.Errorf("cannot import %s: %w", text.List(paths), err)
	}
	for _, skipped := range taken.Skipped {
		w.log.Warn("skipped a file", "path", skipped.Path, "reason", skipped.Reason)
	}
	w.log.Info("imported files", "verified", taken.Votes.Verified, "rejected", taken.Votes.Rejected, "unverifiable", taken.Votes.Unverifiable)
	return nil
}

func (w *watcher) serve(ctx context.Context, engine *watch.Engine, listener net.Listener) error {
	s := w.settings
	key, err := w.nodeKey()
	if err != nil {
		return err
	}
	feeds, feedsErr := w.feeds(key, engine.Resumes())
	token, tokenErr := w.token()
	submitter, submitterErr := w.submitter()
	alerter, alerterErr := engine.Alerter(s.Alerts)
	if err := errors.Join(feedsErr, tokenErr, submitterErr, alerterErr); err != nil {
		return err
	}
	server := api.New(engine, api.Options{
		Token: token, Hosts: s.API.Hosts, MaxUpload: s.API.MaxUpload.Bytes, Pages: web.New(engine), Version: version, Logger: w.log,
		Collectors: []prometheus.Collector{alerter.Metrics()},
	})
	if !listener.Addr().(*net.TCPAddr).IP.IsLoopback() {
		w.log.Warn("anyone who can reach this address can read the dashboard and the API", "listen", listener.Addr().String())
	}
	w.log.Info("watching", "home", s.Home, "nodes", len(s.RPC), "peers", len(s.Peers), "submit", s.Submit)
	fmt.Fprintf(w.out, "Serving http://%s/\n", listener.Addr())

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return engine.Run(ctx, feeds...) })
	group.Go(func() error { return server.Serve(ctx, listener) })
	if len(feeds) > 0 { // Looking at an old home must page nobody.
		group.Go(func() error { return alerter.Run(ctx) })
	}
	if s.Submit {
		group.Go(func() error { return engine.Submit(ctx, submitter) })
	}
	return group.Wait()
}

func (w *watcher) nodeKey() (p2p.Key, error) {
	if len(w.settings.Peers) == 0 {
		return p2p.Key{}, nil
	}
	return p2p.LoadKey(filepath.Join(w.settings.Home, "node_key.json"))
}

// token returns the one that is set, or else the home's, which it makes at the first start.
func (w *watcher) token() (string, error) {
	if s := w.settings.API; s.Token != "" || s.NoUploads {
		return s.Token, nil
	}
	path := filepath.Join(w.settings.Home, "token")
	content, err := textfile.Read(path, 4096)
	token := strings.TrimSpace(string(content))
	if errors.Is(err, fs.ErrNotExist) || err == nil && token == "" {
		token = api.NewToken()
		err = store.WriteFile(path, []byte(token+"\n"))
	}
	if err != nil {
		return "", fmt.Errorf("the upload token: %w", err)
	}
	w.log.Info("uploads need the token", "file", path)
	return token, nil
}

func (w *watcher) submitter() (watch.Submitter, error) {
	submitter := watch.Submitter{Delay: w.settings.SubmitDelay.Duration}
	for _, address := range w.settings.RPC {
		node, err := submit.NewNode(address)
		if err != nil {
			return submitter, err
		}
		submitter.Nodes = append(submitter.Nodes, node)
	}
	return submitter, nil
}
