package main

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/base/progress"
	"github.com/bwaa-net/bwaa/netcache"
)

// report prints the result of a trial or a move, as value if JSON is wanted.
func report(cmd *cobra.Command, asJSON bool, value any, result netcache.Result, what string, success bool) error {
	if result.Log != "" {
		cmd.PrintErrf("The end of the log:\n%s\n\n", result.Log)
	}
	var err error
	if asJSON {
		err = printJSON(cmd.OutOrStdout(), value)
	} else {
		err = printResult(cmd.OutOrStdout(), result, what)
	}
	if err == nil && !success {
		return errQuiet
	}
	return err
}

func printResult(w io.Writer, r netcache.Result, what string) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "%s: %s\n", progress.Paint(w, string(r.Shown())), what)
	for _, f := range r.Findings {
		fmt.Fprintf(table, "  finding\t%s\n", describe(f))
	}
	if reason := reasonBesideFindings(r); reason != "" {
		fmt.Fprintf(table, "  reason\t%s\n", reason)
	}
	if r.To != "" {
		fmt.Fprintf(table, "  new HEAD\t%s\n", r.To)
	}
	if v := r.After; v != nil {
		for _, name := range slices.Sorted(maps.Keys(v.Services)) {
			if s := v.Services[name]; s.Grade == netcache.Down {
				fmt.Fprintf(table, "  %s\t%s\n", name, s.Grade)
			} else {
				fmt.Fprintf(table, "  %s\t%s, checked in %v\n", name, s.Grade, s.Latency)
			}
		}
		if v.Memory > 0 {
			fmt.Fprintf(table, "  usage\t%s of memory, %.1f %% of a core\n", humanize.IBytes(v.Memory), 100*v.CPU)
		}
	}
	if r.Evidence != nil {
		for _, note := range r.Evidence.Notes {
			fmt.Fprintf(table, "  note\t%s\n", clip.Line(note, netcache.MaxEvidenceText))
		}
	}
	if c := r.Checked; c != nil {
		fmt.Fprintf(table, "  rests on\t%s\n", c.Summary)
		if c.Advice != "" {
			fmt.Fprintf(table, "  \t%s\n", c.Advice)
		}
	}
	printRoutes(table, r.Evidence)
	return table.Flush()
}

func printRoutes(table io.Writer, e *netcache.Evidence) {
	if e == nil || len(e.Routes) == 0 {
		return
	}
	fmt.Fprint(table, "\n  ROUTE\tCODE\tREQUESTS\tFAILED\tMEDIAN\tP95\n")
	row := func(route, side string, a netcache.Answers) {
		times := fmt.Sprintf("%v\t%v", a.Median, a.P95)
		if a.Failed == a.Requests { // only good answers are timed
			times = "-\t-"
		}
		fmt.Fprintf(table, "  %s\t%s\t%d\t%d\t%s\n", route, side, a.Requests, a.Failed, times)
	}
	for _, r := range e.Routes {
		row(clip.Line(r.Route, netcache.MaxEvidenceText), "baseline", r.Baseline)
		row("", "candidate", r.Candidate)
	}
}

// describe returns a finding as one line. It may quote the bot's log.
func describe(f netcache.Finding) string {
	return clip.Line(fmt.Sprintf("%s (%s)", f, f.Kind), 3*netcache.MaxEvidenceText)
}

// reasonBesideFindings returns what a reason says apart from the findings, with which it starts.
func reasonBesideFindings(r netcache.Result) string {
	rest := r.Reason
	for _, f := range r.Findings {
		if strings.HasPrefix(f.String(), strings.TrimSuffix(rest, "…")) { // a long reason is cut short
			return ""
		}
		rest = strings.TrimPrefix(rest, f.String()+"; ")
	}
	return rest
}
