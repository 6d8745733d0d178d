package pulls

import (
	"slices"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

func TestAnAgendaAgreesWithAWholeLookAndSeldomTakesOne(t *testing.T) {
	withTester(t, "", func(w *world) {
		for i := range 20 {
			testenv.Must(w.github.OpenPull("writer", "A change", mockgithub.Pull{Head: string(hash(i))}, nil))
		}
		time.Sleep(settle)
		w.stop()
		for pr := range w.state().Pulls {
			w.do(reports.put(pr, nil))
		}
		names := func(writes []write) (list []string) {
			for _, due := range writes {
				list = append(list, due.what)
			}
			return list
		}
		p := publisher{env{cfg: w.cfg}}
		a, looks, made := agenda{publisher: p}, map[*view]bool{}, 0
		for ; ; made++ {
			s := w.state()
			due := a.update(s)
			if got, want := names(due), names(p.due(viewOf(s))); !slices.Equal(got, want) {
				t.Fatalf("after %d writes it has %q, want %q", made, got, want)
			}
			if looks[a.view] = true; len(due) == 0 {
				break
			}
			a.begin(s, due[0])
			sent, _ := reports.get(s, due[0].pull)
			switch {
			case made == 5: // the write fails, and one other change comes in place of its record
				w.do(netcache.SetRecord{Name: "other", Value: []byte("1")})
			case due[0].status:
				w.do(due[0].record())
			default:
				text, _ := openComment(w.cfg, viewOf(s), s.Pulls[due[0].pull], sent)
				sent.Digest = digest(text)
				w.do(reports.put(due[0].pull, &sent))
			}
		}
		if made < 40 || len(looks) > 3 {
			t.Errorf("%d writes took %d whole looks", made, len(looks))
		}
	})
}
