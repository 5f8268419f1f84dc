// Package versions tests the inquest command against each CometBFT version in use.
//
// Its ordinary tests read small recordings of real nodes. With the build tag "matrix" it builds the nodes themselves,
// each from the module in its own folder here, and runs them:
//
//	go test -tags matrix -timeout 30m -v ./test/versions -run Matrix
//
// Add -record to replace the recordings.
package versions
