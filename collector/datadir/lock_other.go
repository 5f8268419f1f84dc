//go:build !unix

package datadir

import (
	"errors"
	"os"
	"syscall"
)

// locked reports whether a process holds a database's lock file. On Windows it does so by sharing the file with nobody.
func locked(path string) bool {
	const sharingViolation = syscall.Errno(32)
	file, err := os.Open(path)
	if err == nil {
		_ = file.Close()
	}
	return errors.Is(err, sharingViolation)
}
