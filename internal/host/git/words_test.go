package git_test

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/host/git"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func TestWords(t *testing.T) {
	p := newProject(t)
	head := testenv.Must(p.Push("routes", files{
		"app.js": `get("/items/:id"); get("/top-ten"); // malice`, "pages/café/about.js": "1",
		"api/cart.get.ts": "2", "logo.png": "\x00 bob",
	}))
	repo := p.host(plainClone, git.Token{})
	for asked, want := range map[string]string{
		"":                        "",
		"alice bob item it.ms -e": "",
		"items top-ten alice":     "items top-ten",
		"about api cart logo.png": "about api cart logo.png",
	} {
		found, err := repo.Words(t.Context(), head, strings.Fields(asked))
		if got := strings.Join(slices.Sorted(maps.Keys(found)), " "); err != nil || got != want {
			t.Errorf("of %q it finds %q (%v), want %q", asked, got, err, want)
		}
	}
	if _, err := repo.Words(t.Context(), "0123456789012345678901234567890123456789", []string{"a"}); err == nil {
		t.Error("a commit that is not there gives no error")
	}
}
