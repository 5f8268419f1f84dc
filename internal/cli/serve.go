package cli

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/inquest-bft/inquest/api"
	"github.com/inquest-bft/inquest/internal/view"
	"github.com/inquest-bft/inquest/web"
)

// dashboardAddress is not the watcher's, so that a demo left open never keeps a watcher from starting.
const (
	dashboardAddress = "127.0.0.1:8658"
	listenUsage      = "serve on `ADDR` (default " + dashboardAddress + ", or a free port if that one is busy)"
)

// door is where a dashboard is served.
type door struct {
	net.Listener
	url string
	// hosts has the name that the user asked for, if it was not an IP address.
	hosts []string
}

// openDoor listens on the address that the user asked for. If that is "", it takes the usual one or any free port.
func openDoor(asked, usual string) (door, error) {
	address := cmp.Or(asked, usual)
	host, _, err := net.SplitHostPort(address)
	if err != nil {
		return door{}, fmt.Errorf("--listen %s is not HOST:PORT, such as %s", address, usual)
	}
	listener, err := net.Listen("tcp", address)
	if err != nil && asked == "" {
		listener, err = net.Listen("tcp", net.JoinHostPort(host, "0"))
	}
	if err != nil {
		return door{}, fmt.Errorf("%w; choose another address with --listen", err)
	}
	bound := listener.Addr().(*net.TCPAddr)
	if bound.IP.IsUnspecified() {
		host = "localhost"
	}
	return door{listener, "http://" + net.JoinHostPort(host, strconv.Itoa(bound.Port)), []string{host}}, nil
}

// serveFlags are analyze's flags for opening an investigation in the dashboard.
type serveFlags struct {
	wanted bool
	listen string
	door   door
}

func (f *serveFlags) register(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&f.wanted, "serve", false, "show the investigation in the dashboard until Ctrl-C")
	cmd.Flags().StringVar(&f.listen, "listen", "", "with --serve, "+listenUsage)
}

// open takes the port before the work is done, so that a busy one wastes none of it.
func (f *serveFlags) open() (err error) {
	switch {
	case f.wanted:
		f.door, err = openDoor(f.listen, dashboardAddress)
	case f.listen != "":
		err = errors.New("--listen is the address for --serve; add --serve")
	}
	return err
}

func (f *serveFlags) close() {
	if f.door.Listener != nil {
		_ = f.door.Close() // The server may have closed it.
	}
}

// show serves until Ctrl-C.
func (f *serveFlags) show(cmd *cobra.Command, backend view.Backend) error {
	if !f.wanted {
		return nil
	}
	server := api.New(backend, api.Options{Hosts: f.door.hosts, Pages: web.New(backend), Version: version})
	fmt.Fprintf(cmd.ErrOrStderr(), "Serving %s/ until you press Ctrl-C.\n", f.door.url)
	return server.Serve(cmd.Context(), f.door.Listener)
}

// datedBackend shows how long each challenge in the folder of --out has been open.
type datedBackend struct {
	view.Backend
	issued issuedChallenges
}

func (b datedBackend) Chains() (chains []view.Chain) {
	for _, c := range b.Backend.Chains() {
		chains = append(chains, datedChain{c, b.issued})
	}
	return chains
}

type datedChain struct {
	view.Chain
	issued issuedChallenges
}

func (c datedChain) FirstSeen(findingID string) time.Time { return c.issued[findingID] }
