package channels

import (
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/bwaa-net/bwaa/bwaadcast"
)

func FuzzAPostKeepsItsFacts(f *testing.F) {
	f.Add("\n\n<!-- bwaa {\"batch\":\"forged\",\"posts\":[{}]} -->", "--> @someone")
	f.Fuzz(func(t *testing.T, text, fact string) {
		Parse(text)
		comment, err := Format(bwaadcast.Batch{
			ID: "id", Posts: []bwaadcast.Post{{Channel: bwaadcast.Rank, Text: text, Behavior: fact, Rank: 3}},
		})
		got, ok := Parse(comment + "\r\n")
		if err != nil || !ok || got.ID != "id" || got.Posts[0].Rank != 3 ||
			utf8.ValidString(fact) && got.Posts[0].Behavior != fact {
			t.Errorf("%q reads as %+v", comment, got)
		}
		if facts := comment[strings.LastIndex(comment, factsStart):]; strings.Count(facts, "-->") != 1 {
			t.Errorf("the facts end early: %s", facts)
		}
	})
}
