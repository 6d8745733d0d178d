package netcache

import (
	"cmp"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	gocmp "github.com/google/go-cmp/cmp"
)

var update = flag.Bool("update", false, "rewrite the transcripts in testdata")

// A stage plays the nodes' parts against the state machine. Bots are numbers, and
// commits are a hex digit or two. Commits of one digit are on the base branch, in order.
type stage struct {
	*State
	at    time.Time
	tip   string
	pulls []Pull
	out   []string
	check func(*State) // called at every version
}

func newStage() *stage {
	return &stage{State: NewState(Snapshot{}), at: time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC), check: func(*State) {}}
}

func headOf(name string) Head { return Head(name + strings.Repeat("0", 40-len(name))) }

func addrOf(n string) Addr { return Addr("127.0.0.1:" + n) }

func number(s string) int {
	n, _ := strconv.Atoi(s)
	return n
}

func botOn(n, head string) Bot {
	return Bot{Addr: addrOf(n), Key: Key("key-" + n), Release: Release{Head: headOf(head), Home: headOf(head)},
		Status: Status{Tests: true, Strangers: true, Healthy: true}, Condition: Condition{Level: Level}}
}

func (s *stage) commit(change Change) {
	s.at = s.at.Add(time.Millisecond)
	deltas, err := s.Decide(s.at, change)
	if err != nil {
		s.out = append(s.out, "refused: "+err.Error())
	}
	for _, d := range deltas {
		s.Apply(d)
		s.check(s.State)
		if !slices.Contains([]string{"pull", "base", "status"}, d.Kind) {
			s.out = append(s.out, strings.NewReplacer("127.0.0.1:", "#", "000000", "", "00000", "").Replace(d.Note))
		}
	}
}

// survey does what the clerk does after every change.
func (s *stage) survey() {
	if s.tip == "" {
		return
	}
	places := map[Head]int{}
	for _, h := range append(s.Heads(s.at), headOf(s.tip)) {
		places[h] = strings.Index(digits, s.tip) - strings.Index(digits, string(h[:1]))
		if h != headOf(string(h[:1])) || places[h] < 0 {
			places[h] = Unrelated
		}
	}
	s.commit(Changes{Survey{Base{"main", headOf(s.tip), headOf(s.tip)}, places, s.pulls}, Plan{}})
}

const digits = "123456789abcdef"

// do carries out one line of a transcript.
func (s *stage) do(line string) {
	w := append(strings.Fields(line), "", "", "")
	has := func(word string) bool { return slices.Contains(w, word) }
	switch w[0] {
	case "clerk":
		s.commit(TakeOffice{
			botOn(w[1], w[2]),
			Settings{MaxHosts: number(w[3]), Timeout: Duration(10 * time.Minute), Grace: Duration(6 * time.Second)},
		})
	case "join":
		b := botOn(w[1], w[2])
		b.Tests, b.Healthy, b.Strangers = !has("no-trials"), !has("sick"), !has("no-sandbox")
		if has("old-build") {
			b.Condition = Condition{}
		}
		b.Condition.Shadow, b.Condition.Sandboxed = has("shadow"), has("shadow") && b.Strangers
		b.Condition = asSingleton(b.Condition, has)
		if has("new-key") {
			b.Key += "-new"
		}
		s.commit(CheckIn{Bot: b, Rank: number(w[3])})
	case "reinit":
		if b := s.Bots[addrOf(w[1])]; b != nil {
			s.commit(CheckIn{Bot: *b, Reinit: true})
		}
	case "gone":
		s.commit(Gone{addrOf(w[1]), cmp.Or(map[bool]Addr{true: addrOf(w[3])}[w[2] == "says"], s.Network.Clerk)})
	case "evict":
		s.commit(Evict(addrOf(w[1])))
	case "deputies":
		s.commit(TakeOffice{
			*s.Bots[s.Network.Clerk], Settings{Deputies: []Addr{addrOf(w[1]), addrOf(w[2]), addrOf(w[3])}},
		})
	case "tip":
		s.tip = w[1]
	case "open", "push", "close":
		if w[0] == "close" {
			s.commit(Drop{PR: number(w[1]), Fate: "was " + cmp.Or(w[2], "closed")})
		}
		s.pulls = slices.DeleteFunc(s.pulls, func(p Pull) bool { return p.PR == number(w[1]) })
		if w[0] != "close" {
			s.pulls = append(s.pulls, Pull{
				PullRef: PullRef{number(w[1]), headOf(w[2])}, Admitted: !has("unapproved"), Stranger: has("stranger"),
			})
		}
	case "merge":
		s.tip = w[2]
		s.commit(Drop{number(w[1]), "was merged", headOf(s.tip)})
		s.pulls = slices.DeleteFunc(s.pulls, func(p Pull) bool { return p.PR == number(w[1]) })
	case "finds":
		s.finds(addrOf(w[1]), headOf(w[2]), strings.Fields(line)[3:])
	case "accept-findings":
		s.commit(Accept{number(w[1]), headOf(w[2]), "ann"})
	case "dispatch":
		s.dispatch(headOf(w[1]), number(w[2]), w[3])
	case "merged":
		if job := s.Jobs[addrOf(w[1])]; job != nil {
			s.commit(Transition{job.Trial, headOf(w[2]), headOf(cmp.Or(w[3], w[2])), addrOf(w[1])})
		}
	case "report":
		s.report(addrOf(w[1]), TrialState(w[2]), w[3], w[4])
	case "accept", "decline":
		for _, n := range slices.DeleteFunc(w[1:], func(n string) bool { return n == "" }) {
			r := s.Network.Rollout
			s.commit(Judge{
				addrOf(n), []Decision{{
					Head: r.Target, Trial: r.Trial, Merged: true, Willing: w[0] == "accept", Reason: "policy",
				}},
			})
		}
	case "adopt":
		s.commit(Judge{addrOf(w[1]), []Decision{{Head: headOf(w[2]), Willing: true, Reason: "policy"}}})
	case "wait":
		d, _ := time.ParseDuration(w[1])
		s.at = s.at.Add(d)
	case "pause", "resume":
		s.commit(Pause(w[0] == "pause"))
	case "retry":
		s.commit(Retry(number(w[1])))
	case "cancel":
		s.commit(Cancel{number(w[1]), "a writer"})
	case "begin":
		if job := s.Jobs[addrOf(w[1])]; job != nil {
			s.commit(Begin{addrOf(w[1]), job.ID})
		}
	case "job":
		if job := s.Jobs[addrOf(w[1])]; job != nil {
			s.out = append(s.out, fmt.Sprintf("%s, shadow %t, accepted %t", job.Kind, job.Shadow, job.Accepted))
		}
	case "is":
		s.restate(addrOf(w[1]), has)
	case "breaks":
		s.breaks(addrOf(w[1]), headOf(w[2]), TrialState(cmp.Or(w[3], string(Failed))))
	case "moves":
		s.moves(addrOf(w[1]), w[2], TrialState(w[3]))
	case "activate":
		s.commit(Activate(addrOf(w[1])))
	case "starts":
		s.out = append(s.out, fmt.Sprint(s.MayStart(addrOf(w[1]))))
	case "rollback":
		s.commit(RollBack{})
	default:
		panic("no such step: " + line)
	}
	s.survey()
}

// dispatch hands out all that it can, as the class's dispatcher or as another bot.
func (s *stage) dispatch(class Head, lastRank int, as string) {
	for d := s.Class(class).Dispatcher; d != nil; {
		trial, tester := s.NextDispatch(class, lastRank)
		if trial == nil {
			return
		}
		if as != "" {
			s.commit(Assign{trial.ID, tester.Addr, addrOf(as)})
			return
		}
		s.commit(Assign{trial.ID, tester.Addr, d.Addr})
		if lastRank = tester.Rank; s.Trials[trial.ID].State != Running {
			panic("the clerk refused what a current snapshot allowed: " + s.out[len(s.out)-1])
		}
	}
}

// report ends a bot's job as its host would, and checks in with the outcome.
func (s *stage) report(addr Addr, state TrialState, to, tree string) {
	b := s.Bots[addr]
	if f := s.Former[addr]; f != nil {
		b = &f.Bot
	}
	job := s.Jobs[addr]
	for _, t := range s.TrialList() {
		if job == nil && t.Guessed && t.Tester == addr {
			job = &Job{ID: "late", Kind: JobTrial, Trial: t.ID}
		}
	}
	if b == nil || job == nil {
		return
	}
	bot, result := *b, Result{State: state}
	if to == "disk-full" {
		bot.Condition.Trouble, result.HostFault = to, true
	}
	if state.Good() {
		result.To = cmp.Or(job.To, headOf(to))
		bot.Release = Release{Head: result.To, Home: result.To}
		if job.Kind == JobUpgrade && b.Condition.Level > 0 {
			bot.Condition = Condition{Level: Level, Watching: true, Fallback: b.Home}
		} else if job.Kind == JobRevert {
			bot.Condition = Condition{Level: Level}
		}
		if t := s.Trials[job.Trial]; t != nil {
			if t.PR == 0 {
				result.To = t.PRHead
			}
			bot.Release = Release{result.To, b.Home, append(slices.Clone(b.Carries), t.Ref())}
		}
		if job.Shadow {
			bot.Release = b.Release
		}
		bot.Condition.Shadow, bot.Condition.Sandboxed = b.Condition.Shadow, b.Condition.Sandboxed
		bot.Condition.Singleton, bot.Condition.Active = b.Condition.Singleton, b.Condition.Active
		if result.Tree = result.To; tree != "" {
			result.Tree = headOf(tree)
		}
	}
	s.commit(CheckIn{Bot: bot, Report: &Report{*job, result}})
}

// finds ends a trial that did not go live. Each word is a finding as KIND or KIND:ROUTE, a service's
// grade, or "unrun".
func (s *stage) finds(addr Addr, tree Head, words []string) {
	b, job := s.Bots[addr], s.Jobs[addr]
	if b == nil || job == nil || job.Kind != JobTrial {
		return
	}
	result := Result{To: tree, Tree: tree, State: Degraded, Reason: strings.Join(words, ", "), Evidence: &Evidence{}}
	for _, word := range words {
		switch kind, route, _ := strings.Cut(word, ":"); kind {
		case "unrun":
			result.State, result.Unrun = Inconclusive, true
		case string(Core), string(Down):
			result.Services = map[string]Grade{"web": Grade(kind)}
		case string(FindingCrash), string(FindingErrors):
			result.State = Failed
			fallthrough
		default:
			result.Findings = append(result.Findings, Finding{FindingKind(kind), route, word})
		}
	}
	s.commit(CheckIn{Bot: *b, Report: &Report{*job, result}})
}

// restate checks a bot in with another condition.
func (s *stage) restate(addr Addr, has func(string) bool) {
	if s.Bots[addr] == nil {
		return
	}
	b := *s.Bots[addr]
	c := &b.Condition
	c.Unsteady, c.Watching, c.ByHand, c.Trouble = has("unsteady"), c.Watching && !has("unwatched"), has("by-hand"), ""
	c.Shadow, c.Sandboxed = has("shadow"), has("shadow") && !has("no-sandbox")
	b.Healthy, b.Condition = !has("sick"), asSingleton(*c, has)
	s.commit(CheckIn{Bot: b})
}

func asSingleton(c Condition, has func(string) bool) Condition {
	c.Singleton, c.Active, c.KeepsData = has("standby") || has("active"), has("active"), has("data")
	return c
}

// breaks has a bot leave a release that broke under watch, and say so.
func (s *stage) breaks(addr Addr, head Head, state TrialState) {
	if s.Bots[addr] == nil {
		return
	}
	b := *s.Bots[addr]
	late := Report{
		Job{Kind: JobWatch, To: head}, Result{To: head, Tree: head, State: state, Reason: "it crashed", Lasted: 1},
	}
	switch {
	case b.Head == head && b.Parked():
		for _, t := range s.trialsWhere(func(t *Trial) bool { return t.To == head }) {
			late.Job.Trial = t.ID
		}
		b.Release = Release{Head: b.Home, Home: b.Home}
	case b.Head == head && b.Condition.Fallback != "":
		b.Release = Release{Head: b.Condition.Fallback, Home: b.Condition.Fallback}
		b.Condition = Condition{Level: Level}
	}
	s.commit(CheckIn{Bot: b, Late: []Report{late}})
}

// moves has a bot come back at another address, with the report on its job.
func (s *stage) moves(from Addr, to string, state TrialState) {
	b := s.Former[from].Bot
	b.Addr = addrOf(to)
	s.commit(CheckIn{Bot: b, Report: &Report{*s.Jobs[from], Result{State: state}}})
}

// TestTranscripts plays each file in testdata. A line that starts with > is a step, and
// the indented lines after it are the deltas that it must cause.
func TestTranscripts(t *testing.T) {
	paths, _ := filepath.Glob("testdata/*.txt")
	if len(paths) == 0 {
		t.Fatal("there are no transcripts")
	}
	for _, path := range paths {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".txt"), func(t *testing.T) {
			want, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			s := newStage()
			s.check = func(state *State) {
				if err := state.Check(); err != nil {
					t.Fatal(err)
				}
			}
			var got strings.Builder
			for line := range strings.Lines(string(want)) {
				if !strings.HasPrefix(line, "  ") {
					got.WriteString(line)
				}
				if step, ok := strings.CutPrefix(line, "> "); ok {
					s.out = nil
					s.do(step)
					for _, out := range s.out {
						fmt.Fprintln(&got, " ", out)
					}
				}
			}
			if *update {
				err = os.WriteFile(path, []byte(got.String()), 0o600)
			} else if diff := gocmp.Diff(string(want), got.String()); diff != "" {
				t.Errorf("-want +got:\n%s", diff)
			}
			if err != nil {
				t.Fatal(err)
			}
		})
	}
}
