// Package channels carries the bwaadcast channels on GitHub issues: it posts to them,
// reads them, and as the clerk's duty keeps one issue open for each.
package channels

import (
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/bwaadcast"
)

// A comment ends with its facts, in an HTML comment that people do not see.
const (
	factsStart = "\n\n<!-- bwaa "
	factsEnd   = " -->"
)

type facts struct {
	Batch string           `json:"batch"`
	Posts []bwaadcast.Post `json:"posts"`
}

// Format returns the comment for a batch.
func Format(batch bwaadcast.Batch) (string, error) {
	var text strings.Builder
	f := facts{Batch: batch.ID}
	speaker := ""
	for _, p := range batch.Posts {
		if p.Bot != speaker {
			speaker = p.Bot
			fmt.Fprintf(&text, "\nI am `%s`.\n", p.Bot)
		}
		fmt.Fprintf(&text, "- %s UTC: %s\n", p.At.UTC().Format(time.DateTime), p.Text)
		p.Text = ""
		f.Posts = append(f.Posts, p)
	}
	encoded, err := json.Marshal(f) // which escapes > so that nothing ends the HTML comment
	return strings.TrimSpace(text.String()) + factsStart + string(encoded) + factsEnd, err
}

// Parse returns the batch in a comment, without the posts' texts.
func Parse(comment string) (bwaadcast.Batch, bool) {
	i := strings.LastIndex(comment, factsStart)
	if i < 0 {
		return bwaadcast.Batch{}, false
	}
	encoded, closed := strings.CutSuffix(strings.TrimSpace(comment[i+len(factsStart):]), factsEnd)
	var f facts
	if !closed || json.Unmarshal([]byte(encoded), &f) != nil || len(f.Posts) == 0 {
		return bwaadcast.Batch{}, false
	}
	return bwaadcast.Batch{ID: f.Batch, Channel: f.Posts[0].Channel, Posts: f.Posts}, true
}
