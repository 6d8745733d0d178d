package pulls

import (
	"fmt"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/markdown"
	"github.com/bwaa-net/bwaa/netcache"
)

// maxRouteRows keeps a comment's table small. The trial's page has the rest.
const maxRouteRows = 6

// evidence returns the parts of a comment that show what a trial measured. The candidate has had a say
// in every one of these texts, so each is escaped.
func evidence(t *netcache.Trial) (parts []string) {
	if e := t.Evidence; e != nil {
		parts = append(parts, routeTable(e.Routes))
		if len(e.Notes) > 0 {
			parts = append(parts, "**Notes,** which do not count against it:", bullets(e.Notes))
		}
	}
	if c := t.Checked; c != nil && c.Summary != "" {
		line := "**The verdict rests on** " + sentence(c.Summary)
		if c.Advice != "" {
			line += "\n" + sentence(capitalized(c.Advice))
		}
		parts = append(parts, line)
	}
	return parts
}

func findingList(findings []netcache.Finding) string {
	var lines []string
	for _, f := range findings {
		lines = append(lines, fmt.Sprintf("- **%s** · %s", markdown.Text(string(f.Kind)), markdown.Code(f.String())))
	}
	return strings.Join(lines, "\n")
}

func bullets(texts []string) string {
	var lines []string
	for _, text := range texts {
		lines = append(lines, "- "+markdown.Text(text))
	}
	return strings.Join(lines, "\n")
}

func sentence(text string) string { return markdown.Text(strings.TrimSuffix(text, ".")) + "." }

// capitalized leaves alone a text that starts with the name of a setting.
func capitalized(text string) string {
	if word, _, _ := strings.Cut(text, " "); word == "" || strings.Trim(word, "abcdefghijklmnopqrstuvwxyz,") != "" {
		return text
	}
	return strings.ToUpper(text[:1]) + text[1:]
}

func routeTable(routes []netcache.RouteEvidence) string {
	var rows []string
	for _, r := range routes[:min(len(routes), maxRouteRows)] {
		old, now := r.Baseline, r.Candidate
		rows = append(rows, fmt.Sprintf("| %s | %d | %d → %d | %s → %s | %s → %s |", markdown.Text(r.Route),
			now.Requests, old.Failed, now.Failed, millis(old.Median), millis(now.Median),
			millis(old.P95), millis(now.P95)))
	}
	if len(rows) == 0 {
		return ""
	}
	return table("| Route | Requests | Failed | Median | 95th percentile |", rows) +
		"\n\n<sub>Each pair is the baseline → this commit. The baseline is the code that it would replace.</sub>"
}

// millis shows a dash for a side that never answered.
func millis(d netcache.Duration) string {
	switch ms := float64(d) / float64(time.Millisecond); {
	case d == 0:
		return "–"
	case ms < 10:
		return fmt.Sprintf("%.1f ms", ms)
	default:
		return fmt.Sprintf("%.0f ms", ms)
	}
}

// acceptance says who has accepted the findings, or on an open pull request how that is done.
func acceptance(t *netcache.Trial, open bool) string {
	switch {
	case t.AcceptedBy != "" && t.State.Good():
		return "**Accepted** by " + markdown.Text(t.AcceptedBy) + ", so these findings do not hold the commit back."
	case open && t.Acceptable():
		return "Code with findings reaches no user. If they are intended, someone with write permission can " +
			fmt.Sprintf("accept them with a new comment:\n\n```\n/bwaa accept %s\n```", t.PRHead)
	}
	return ""
}
