package irc

import (
	"slices"
	"strings"
)

// maxOpenBatches bounds what a server that never closes one can make the client keep.
const maxOpenBatches = 64

// history is the open batches in which a server plays back old lines, as some do after each
// JOIN. Passed on, those lines would be logged again and their commands run again.
type history []string

// holds reports whether m is an old line, or only opens or closes a batch.
func (h *history) holds(m Message) bool {
	if m.Verb != "BATCH" {
		ref := m.Tags["batch"]
		return ref != "" && slices.Contains(*h, ref)
	}
	if ref, opens := strings.CutPrefix(m.Param(0), "+"); !opens {
		*h = slices.DeleteFunc(*h, func(open string) bool { return "-"+open == ref })
	} else if kind := m.Param(1); kind == "chathistory" || kind == "znc.in/playback" {
		*h = append((*h)[max(len(*h)+1-maxOpenBatches, 0):], ref)
	}
	return true
}
