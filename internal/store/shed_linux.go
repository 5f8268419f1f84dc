package store

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	// mostMapped is how much more of mapped files may become resident than the last Shed left.
	mostMapped = 24 << 20
	// mostUnshed is all that the program itself can account for. More is a compaction that Shed must keep up with.
	mostUnshed = 64 << 20
)

// mappedBytes returns how much of mapped files is resident, the program itself included, or 0 if that cannot be told.
func mappedBytes() int {
	var size, resident, mapped int
	statm, _ := os.ReadFile("/proc/self/statm")
	_, _ = fmt.Sscan(string(statm), &size, &resident, &mapped)
	return mapped * os.Getpagesize()
}

// Shed keeps the process's resident size from growing with the store. Badger maps its tables, and every page that it has
// written stays in the process until the kernel is short of memory. This is advice, which changes no data wherever it
// lands, and does nothing before Linux 5.4. Only one goroutine may call it.
func (s *Store) Shed() {
	mapped := mappedBytes()
	if s.unshed = min(s.unshed, mapped); mapped < s.unshed+mostMapped {
		return
	}
	defer func() { s.unshed = min(mappedBytes(), mostUnshed) }()
	dir, _ := filepath.Abs(s.dir)
	dir, _ = filepath.EvalSymlinks(dir)
	mappings, _ := os.ReadFile("/proc/self/maps")
	for line := range strings.Lines(string(mappings)) {
		if !strings.HasSuffix(line, ".sst\n") || !strings.Contains(line, " "+dir+"/") {
			continue
		}
		var from, to uintptr
		if _, err := fmt.Sscanf(line, "%x-%x", &from, &to); err == nil {
			// A raw call keeps its turn on the processor, for which it would else queue behind the compaction each time.
			_, _, _ = unix.RawSyscall(unix.SYS_MADVISE, from, to-from, unix.MADV_PAGEOUT)
		}
	}
}
