package files

import (
	"os"
	"path/filepath"
	"strings"
)

// addDatabases adds the stores that a folder holds, and reports whether the folder is itself a database, whose files
// mean nothing one by one.
func (l *listing) addDatabases(dir string) bool {
	if _, err := os.Stat(filepath.Join(dir, "CURRENT")); err != nil || filepath.Ext(dir) != ".db" {
		return false
	}
	l.skip(dir, "a database")
	return true
}

// databaseOf returns the folder of the node's database that an archive's member lies in, or "".
func databaseOf(member string) string {
	for _, name := range []string{"blockstore", "state", "application", "evidence", "tx_index", "metadata"} {
		folder := "/" + name + ".db/"
		if at := strings.Index("/"+member, folder); at >= 0 {
			return member[:at+len(folder)-2]
		}
	}
	return ""
}
