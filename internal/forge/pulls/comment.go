package pulls

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/bwaa-net/bwaa/internal/base/markdown"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge/vote"
	"github.com/bwaa-net/bwaa/netcache"
)

// reportMark starts the clerk's comment on a pull request.
const reportMark = "<!-- bwaa report -->"

// maxClasses bounds the rows of a comment.
const maxClasses = 10

// openComment returns the comment on an open pull request, and whether it says enough to be posted.
func openComment(cfg *config.Config, v *view, pull *netcache.Pull, sent report) (text string, worthIt bool) {
	t, _ := threads.get(v.State, pull.PR)
	standing := v.standing(pull.PullRef)
	notes := slices.Concat(v.newsAfterMerge(pull.PR), remarks(cfg, v.State, pull, t))
	awaited := sent.Comment != 0 || t.Merge != nil || t.Answer != "" || !t.Asked.IsZero()
	worthIt = standing != nil && (awaited || standing.State != netcache.Skipped)
	next := v.retrial(pull.PullRef)
	if next != nil {
		const note = "This verdict was for the base `%s`. It stands until the trial on `%s` has ended."
		notes = slices.Insert(notes, 0, fmt.Sprintf(note, standing.From.Short(), next.From.Short()))
	}
	return comment(standing, v.trials[pull.PullRef], notes, next == nil), worthIt
}

// finalComment returns the comment on a pull request that is no longer the network's business.
func finalComment(v *view, ref netcache.PullRef) func(fate) string {
	standing, trials, news := v.standing(ref), v.trials[ref], v.newsAfterMerge(ref.PR)
	return func(f fate) string {
		return comment(standing, trials, append([]string{f.sentence()}, news...), false)
	}
}

// comment writes the report on a pull request. The remarks are in Markdown. Acceptable says
// whether a writer could accept the findings now.
func comment(standing *netcache.Trial, trials []*netcache.Trial, remarks []string, acceptable bool) string {
	parts := []string{reportMark}
	if standing != nil {
		parts = append(parts, headline(standing))
		if standing.State == netcache.Waiting && standing.Reason != unread {
			parts = append(parts,
				"Someone with write permission can let this commit run, once they have read it, with a new comment:",
				fmt.Sprintf("```\n/bwaa try %s\n```", standing.PRHead))
		}
		if acceptable {
			parts = append(parts, nextStep(standing))
		}
		parts = append(parts, evidence(standing)...)
		parts = append(parts, acceptance(standing, acceptable), classTable(standing, trials),
			vitalsTable(standing.Result))
		if standing.Log != "" {
			const details = "<details><summary>The end of the log</summary>\n\n%s\n\n" +
				"`bwaa logs %d` shows more, on the host that ran the trial.\n\n</details>"
			parts = append(parts, fmt.Sprintf(details, markdown.Fence(standing.Log), standing.PR))
		}
	}
	parts = slices.DeleteFunc(append(parts, remarks...), func(s string) bool { return s == "" })
	return strings.Join(parts, "\n\n")
}

// remarks are what the report says only while the pull request is open.
func remarks(cfg *config.Config, s *netcache.State, pull *netcache.Pull, t thread) (lines []string) {
	if pull.Stopped {
		lines = append(lines, "Someone with write permission has cancelled this commit. Hosts that run it go back to "+
			"the base branch. It is tried again only after a push, or the comment `/bwaa retry`.")
	}
	lines = append(lines, votes(cfg, s, pull, t)...)
	lines = append(lines, t.Ruling, t.Answer)
	if !t.Asked.IsZero() {
		lines = append(lines, "<sub>Status asked for at "+stamp(t.Asked)+".</sub>")
	}
	return lines
}

func stamp(t time.Time) string { return t.UTC().Format(time.DateTime) + " UTC" }

// word names a state. Queued and running share a word, to spare an edit.
func word(t *netcache.Trial) string {
	if t.State == netcache.Queued || t.State == netcache.Running {
		return "under way"
	}
	return string(t.Shown())
}

func headline(t *netcache.Trial) string {
	line := fmt.Sprintf("### bwaa trial of `%s`: %s", t.PRHead.Short(), word(t))
	// The reason is the findings in one line, unless the bot broke after they were made.
	restates := len(t.Findings) > 0 && (!revised(t) || t.Findings[0].Kind == netcache.FindingCrash)
	if t.Reason != "" && !restates {
		line += "\n\nWhy: " + markdown.Text(t.Reason) + "."
	}
	if len(t.Findings) > 0 {
		line += "\n\n" + findingList(t.Findings)
	}
	if revised(t) {
		lasted := time.Duration(t.Lasted).Round(100 * time.Millisecond)
		line += fmt.Sprintf("\n\nThis replaces an earlier verdict: the bot broke only after %v.", lasted)
	}
	return line
}

// nextStep says what to do about a verdict that is not about how the code runs.
func nextStep(t *netcache.Trial) string {
	switch t.Shown() {
	case netcache.Conflict:
		return "To have it tried, bring this branch up to date with the base branch, and push."
	case netcache.Inconclusive:
		return "This says nothing about the code. " +
			"Someone with write permission can have it tried again with the comment `/bwaa retry`."
	default:
		return ""
	}
}

// classTable shows the latest verdict of each class, the one that counts first.
func classTable(standing *netcache.Trial, trials []*netcache.Trial) string {
	seen := map[netcache.Head]bool{}
	var rows []string
	newestFirst := slices.Clone(trials)
	slices.Reverse(newestFirst)
	for _, t := range append([]*netcache.Trial{standing}, newestFirst...) {
		if !t.State.Done() || t.Tester == "" || seen[t.From] || len(rows) == maxClasses {
			continue
		}
		seen[t.From] = true
		class, to := "`"+t.From.Short()+"`", "none"
		if t == standing {
			class += " (this one counts)"
		}
		if t.To != "" {
			to = "`" + t.To.Short() + "`"
		}
		took := t.Finished.Sub(t.Started).Round(100 * time.Millisecond)
		rows = append(rows, fmt.Sprintf("| %s | `%s` | %s | %s | %v |", class, t.Tester, to, t.Shown(), took))
	}
	return table("| Tried on top of | Tester | Test merge | Verdict | Took |", rows)
}

func vitalsTable(r netcache.Result) string {
	before, after := r.Before, r.After
	if after == nil {
		return ""
	}
	before = cmp.Or(before, &netcache.Vitals{})
	var rows []string
	row := func(name string, cell func(*netcache.Vitals) string) {
		rows = append(rows, fmt.Sprintf("| %s | %s | %s |", name, cell(before), cell(after)))
	}
	for _, name := range slices.Sorted(maps.Keys(after.Services)) {
		row(markdown.Text(name), func(v *netcache.Vitals) string {
			r := v.Services[name]
			if r.Grade == "" || r.Grade == netcache.Down {
				return string(r.Grade)
			}
			return fmt.Sprintf("%s, %v", r.Grade, r.Latency)
		})
	}
	// Under a comparison the candidate was loaded with requests, which the bot before it was not.
	if before.Memory+after.Memory > 0 && r.Evidence == nil {
		measured := func(text func(*netcache.Vitals) string) func(*netcache.Vitals) string {
			return func(v *netcache.Vitals) string {
				if v.Memory == 0 {
					return "not running"
				}
				return text(v)
			}
		}
		row("Memory", measured(func(v *netcache.Vitals) string { return humanize.IBytes(v.Memory) }))
		row("CPU", measured(func(v *netcache.Vitals) string { return fmt.Sprintf("%.1f %%", 100*v.CPU) }))
	}
	return table("| | Before | After |", rows)
}

func table(header string, rows []string) string {
	if len(rows) == 0 {
		return ""
	}
	return header + "\n|" + strings.Repeat("---|", strings.Count(header, "|")-1) + "\n" + strings.Join(rows, "\n")
}

func votes(cfg *config.Config, s *netcache.State, pull *netcache.Pull, t thread) (lines []string) {
	if rule, c := cfg.Vote.Trial, t.Trial; rule != nil && c != nil {
		lines = append(lines, fmt.Sprintf("**Vote to try:** %d for, %d against. "+
			"The trial needs %d in favour, and more for than against.", c.Yes, c.No, rule.MinVotes))
	}
	if rule, c := cfg.Vote.Merge, t.Merge; rule != nil && c != nil {
		lines = append(lines, fmt.Sprintf("**Vote to merge:** %d for, %d against. "+
			"It ends after %s, once one side has %d votes. "+
			"A merge needs over %.4g %% in favour, and a passed trial if the network has a tester.",
			c.Yes, c.No, stamp(pull.Seen.Add(rule.Period)), vote.Quorum(*rule), 100*rule.Supermajority))
	}
	if why := whyVoteWaits(cfg.Vote.Merge, s, pull, t); why != "" {
		lines = append(lines, "**The vote waits:** "+why)
	}
	if len(lines) > 0 {
		lines = append(lines, "<sub>Vote with a thumbs-up or thumbs-down in a new comment. "+
			"Votes in favour count from "+stamp(pull.Seen)+", when this commit was first seen.</sub>")
	}
	return lines
}
