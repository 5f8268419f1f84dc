// Command inquest finds out whether a Tendermint or CometBFT chain has forked, who is to blame, and on what proof.
package main

import (
	"os"

	"github.com/inquest-bft/inquest/internal/cli"
)

func main() { os.Exit(cli.Main()) }
