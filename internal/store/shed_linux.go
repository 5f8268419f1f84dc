package store

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// mostMapped is how much of mapped files may stay resident, the program itself included.
const mostMapped = 96 << 20

// Shed keeps the process's resident size from growing with the store. Badger maps its tables, and every page that it has
// written stays in the process until the kernel is short of memory. This is advice, which changes no data wherever it
// lands, and does nothing before Linux 5.4.
func (s *Store) Shed() {
	var size, resident, mapped int
	statm, _ := os.ReadFile("/proc/self/statm")
	if _, err := fmt.Sscan(string(statm), &size, &resident, &mapped); err != nil || mapped*os.Getpagesize() < mostMapped {
		return
	}
	dir, _ := filepath.Abs(s.dir)
	dir, _ = filepath.EvalSymlinks(dir)
	mappings, _ := os.ReadFile("/proc/self/maps")
	for line := range strings.Lines(string(mappings)) {
		if !strings.HasSuffix(line, ".sst\n") || !strings.Contains(line, " "+dir+"/") {
			continue
		}
		var from, to uintptr
		if _, err := fmt.Sscanf(line, "%x-%x", &from, &to); err == nil {
			_, _, _ = unix.Syscall(unix.SYS_MADVISE, from, to-from, unix.MADV_PAGEOUT)
		}
	}
}
