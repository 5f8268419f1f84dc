// Package endtoend tests the watch command as a process of its own, against real nodes.
package endtoend
