package pulls

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/internal/forge/vote"
	"github.com/bwaa-net/bwaa/netcache"
)

// The records that are kept for each pull request.
const (
	threads pullRecord[thread] = "github/thread/"
	reports pullRecord[report] = "github/told/"
)

// A thread is what the clerk has made of a pull request's comments.
type thread struct {
	Head netcache.Head `json:"head"`
	// Cutoff is the last comment that there was when the clerk first saw Head. Commit
	// dates can be forged, so this is how it knows which votes were cast on this commit.
	Cutoff int64 `json:"cutoff"`
	// Handled is the last comment that has been searched for commands.
	Handled int64 `json:"handled"`

	Answer string      `json:"answer,omitempty"` // to the last command, in Markdown
	Asked  time.Time   `json:"asked,omitzero"`   // when someone last asked for the status
	Trial  *vote.Count `json:"trial,omitempty"`
	Merge  *vote.Count `json:"merge,omitempty"`
	Ruling string      `json:"ruling,omitempty"` // what became of the merge vote, in Markdown
	// Waits is what the forge's rules keep a won vote waiting for, in Markdown.
	Waits string `json:"waits,omitempty"`
	// Unsure is set while it is not known who may vote. The counts are then the last sure ones.
	Unsure bool `json:"unsure,omitempty"`
}

// A report is what the forge has been told of a pull request, or under 0 of the tip.
type report struct {
	Head    netcache.Head `json:"head"`
	Status  forge.Status  `json:"status"`
	Comment int64         `json:"comment,omitempty"`
	Digest  string        `json:"digest,omitempty"` // of the comment's text
}

func digest(text string) string { return fmt.Sprintf("%.8x", sha256.Sum256([]byte(text))) }

// A pullRecord is the start of a record's name, which ends in the pull request's number.
type pullRecord[T any] string

func (r pullRecord[T]) raw(s *netcache.State, pr int) []byte {
	return s.Record("", string(r)+strconv.Itoa(pr))
}

func (r pullRecord[T]) get(s *netcache.State, pr int) (value T, found bool) {
	found = json.Unmarshal(r.raw(s, pr), &value) == nil
	return value, found
}

// put returns the change that stores a value, or with nil removes it.
func (r pullRecord[T]) put(pr int, value *T) netcache.Change {
	change := netcache.SetRecord{Name: string(r) + strconv.Itoa(pr)}
	if value != nil {
		change.Value, _ = json.Marshal(value) // plain data
	}
	return change
}

// numbers lists the pull requests that have such a record.
func (r pullRecord[T]) numbers(s *netcache.State) (list []int) {
	for _, record := range s.Records {
		if number, ok := strings.CutPrefix(record.Name, string(r)); ok && record.Owner == "" {
			if pr, err := strconv.Atoi(number); err == nil {
				list = append(list, pr)
			}
		}
	}
	return list
}

const (
	mergesRecord = "github/merges"
	keptMerges   = 20
)

// A Merge is a pull request that the clerk saw merged.
type Merge struct {
	PR int       `json:"pr"`
	At time.Time `json:"at"` // when the clerk saw it
}

// Merges lists the latest merges, oldest first.
func Merges(s *netcache.State) (list []Merge) {
	_ = json.Unmarshal(s.Record("", mergesRecord), &list) // there may be none
	return list
}

func recordMerge(office Office, pr int) error {
	var list []Merge
	office.View(func(s *netcache.State) { list = Merges(s) })
	if slices.ContainsFunc(list, func(m Merge) bool { return m.PR == pr }) {
		return nil
	}
	list = append(list, Merge{pr, time.Now().UTC()})
	text, _ := json.Marshal(list[max(0, len(list)-keptMerges):]) // plain data
	return office.Commit(netcache.SetRecord{Name: mergesRecord, Value: text})
}
