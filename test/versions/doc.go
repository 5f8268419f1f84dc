// Package versions tests the inquest command against each CometBFT version in use.
//
// Its ordinary tests read small recordings of each, and run nodes of the version that Inquest links. With the build tag
// "matrix" it builds all the versions, each from the module in its own folder here, and runs them:
//
//	go test -tags matrix -timeout 30m -v ./test/versions -run Matrix
//
// Add -record to replace the recordings.
package versions
