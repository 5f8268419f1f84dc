//go:build !linux

package store

// Shed does nothing on this system, which is left to reclaim the pages of mapped tables by itself.
func (s *Store) Shed() {}
