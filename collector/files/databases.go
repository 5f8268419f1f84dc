package files

import (
	"strings"

	"github.com/inquest-bft/inquest/collector/datadir"
)

// addDatabases reports whether a folder is a database, whose files mean nothing one by one, and if so adds it.
func (l *listing) addDatabases(dir string) bool {
	if !datadir.IsDatabase(dir) {
		return false
	}
	l.inputs = append(l.inputs, input{name: dir, source: datadir.Source{Path: dir, From: l.From, To: l.To}})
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
