//go:build unix

package datadir

import (
	"errors"
	"os"
	"syscall"
)

// locked reports whether a process holds a database's lock file. Pebble, LevelDB and RocksDB lock with fcntl, which can
// be asked. goleveldb uses flock, which can only be tried.
func locked(path string) bool {
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return false
	}
	defer file.Close()
	holder := syscall.Flock_t{Type: syscall.F_RDLCK}
	if syscall.FcntlFlock(file.Fd(), syscall.F_GETLK, &holder) == nil && holder.Type != syscall.F_UNLCK {
		return true
	}
	return errors.Is(syscall.Flock(int(file.Fd()), syscall.LOCK_SH|syscall.LOCK_NB), syscall.EWOULDBLOCK)
}
