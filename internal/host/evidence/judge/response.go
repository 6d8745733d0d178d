package judge

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/bwaa-net/bwaa/netcache"
)

// The types of a Field that the judge must know.
const (
	Object = "an object"
	Null   = "null"
)

const (
	// fieldTolerance is by how much the share of the answers that have a field may drop.
	fieldTolerance = 0.1
	// shownFields bounds the fields that one finding or note names.
	shownFields = 3
)

// status finds answers that have become redirects or refusals.
func (h *hearing) status(r *Route) {
	now, before := &r.Candidate, &r.Baseline
	n, m := len(now.Answers)-now.Failed, len(before.Answers)-before.Failed
	for _, least := range []int{http.StatusBadRequest, http.StatusMultipleChoices} {
		worse, usual := now.from(least)
		worseBefore, usualBefore := before.from(least)
		t, more := tallyOf(worse, n, worseBefore, m), share(worse, n)-share(worseBefore, m)
		switch {
		case more > h.Errors && t.beyondChance(responseRisk, 4*len(h.Routes)):
			h.find(netcache.FindingResponse, r.Name, "%s of %s requests got status %d; the baseline, %s of %s",
				count(now.Statuses[usual]), count(n), usual, count(before.Statuses[usual]), count(m))
			return
		case more > h.Errors && t.weight() > 1.1:
			h.Doubts[r.Name] = true
		case n > 0 && m > 0 && worse == 0 && worseBefore == m && usualBefore == http.StatusNotFound:
			h.note(r.Name, "this route is new")
			return
		}
	}
}

// from counts the answers from a status up, and returns the most usual of their statuses.
func (s *Side) from(least int) (answers, usual int) {
	for _, status := range slices.Sorted(maps.Keys(s.Statuses)) {
		if status >= least {
			if answers += s.Statuses[status]; usual == 0 || s.Statuses[status] > s.Statuses[usual] {
				usual = status
			}
		}
	}
	return answers, usual
}

// shape finds fields that have gone or changed their type. Since it compares how often each is there,
// what differs between two answers of the baseline is noise.
func (h *hearing) shape(r *Route) {
	now, before := &r.Candidate, &r.Baseline
	var changes, added []string
	for _, f := range fieldsOf(before) {
		n, m := now.chancesFor(f), before.chancesFor(f)
		missing, missingBefore := n-now.Fields[f], m-before.Fields[f]
		t := tallyOf(missing, n, missingBefore, m)
		if share(missing, n)-share(missingBefore, m) <= fieldTolerance || len(now.Fields) == maxFields {
			continue
		}
		name, instead := cmp.Or(f.Path, "the answer"), now.typeInsteadOf(f, before)
		switch {
		case !h.Paired && instead == Null, f.Type == Null && instead != "": // a new process may not know it yet
		case !t.beyondChance(responseRisk, 2*len(h.Routes)*len(before.Fields)):
			h.Doubts[r.Name] = h.Doubts[r.Name] || t.weight() > 2
		case instead != "":
			changes = append(changes, fmt.Sprintf("%s was %s, and is now %s", name, f.Type, instead))
		case missing == n:
			changes = append(changes, fmt.Sprintf("the field %s is gone", name))
		default:
			changes = append(changes, fmt.Sprintf("the field %s is missing from %d of %d answers", name, missing, n))
		}
	}
	for _, f := range fieldsOf(now) {
		everywhere := now.Fields[f] == now.chancesFor(f) && before.chancesFor(f) > 0
		if everywhere && before.present(f.Path) == 0 {
			added = append(added, f.Path)
		}
	}
	if len(changes) > 0 {
		h.find(netcache.FindingResponse, r.Name, "%s", some(changes, "; "))
	}
	if len(added) > 0 {
		h.note(r.Name, "new in the answer: %s", some(added, ", "))
	}
}

func some(list []string, between string) string {
	if len(list) > shownFields {
		list = append(list[:shownFields:shownFields], fmt.Sprint("and ", len(list)-shownFields, " more"))
	}
	return strings.Join(list, between)
}

func fieldsOf(s *Side) []Field {
	return slices.SortedFunc(maps.Keys(s.Fields), func(a, b Field) int {
		return cmp.Or(cmp.Compare(a.Path, b.Path), cmp.Compare(a.Type, b.Type))
	})
}

// chancesFor counts the answers that had a place for a field. So an empty list lacks nothing, and of
// an object that is gone only the object is named.
func (s *Side) chancesFor(f Field) int {
	if f.Path == "" || strings.HasSuffix(f.Path, "[]") {
		return s.present(f.Path)
	}
	return s.Fields[Field{f.Path[:max(0, strings.LastIndexByte(f.Path, '.'))], Object}]
}

func (s *Side) present(path string) (answers int) {
	for f, n := range s.Fields {
		if f.Path == path {
			answers += n
		}
	}
	return answers
}

// typeInsteadOf returns the other type that has gained most at a field's place, or "".
func (s *Side) typeInsteadOf(f Field, before *Side) (instead string) {
	most := fieldTolerance / 2
	for _, other := range fieldsOf(s) {
		if other.Path != f.Path || other == f {
			continue
		}
		gain := share(s.Fields[other], s.chancesFor(f)) - share(before.Fields[other], before.chancesFor(f))
		if gain > most {
			instead, most = other.Type, gain
		}
	}
	return instead
}
