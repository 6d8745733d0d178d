// Package metrics writes a page in Prometheus's text format.
//
// Prometheus's own client brings Protocol Buffers with it, which every idle host and every keeper would pay for.
// The tests hold this package to that client's parser, and to its names for the process's own metrics.
package metrics

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// ContentType is that of a page.
const ContentType = "text/plain; version=0.0.4; charset=utf-8"

// Labels tell the samples of one metric apart.
type Labels map[string]string

// A Page collects metrics in any order. The zero Page is empty.
type Page struct{ families map[string]*family }

// A family is the samples under one name, which the format wants together.
type family struct {
	kind, help string
	samples    []string
}

func (p *Page) family(name, kind, help string) *family {
	if p.families == nil {
		p.families = map[string]*family{}
	}
	if p.families[name] == nil {
		p.families[name] = &family{kind: kind, help: help}
	}
	return p.families[name]
}

// Gauge adds a value that may rise and fall.
func (p *Page) Gauge(name, help string, value float64, labels Labels) {
	p.family(name, "gauge", help).add(name, value, labels)
}

// Counter adds a value that only rises.
func (p *Page) Counter(name, help string, value float64, labels Labels) {
	p.family(name, "counter", help).add(name, value, labels)
}

// Histogram adds count values with that sum. Within says how many of them are at most each bound.
func (p *Page) Histogram(name, help string, count uint64, sum float64, within map[float64]uint64, labels Labels) {
	f := p.family(name, "histogram", help)
	bucket := func(bound string, n uint64) {
		bounded := Labels{"le": bound}
		maps.Copy(bounded, labels)
		f.add(name+"_bucket", float64(n), bounded)
	}
	for _, bound := range slices.Sorted(maps.Keys(within)) {
		bucket(number(bound), within[bound])
	}
	bucket("+Inf", count)
	f.add(name+"_sum", sum, labels)
	f.add(name+"_count", float64(count), labels)
}

func (f *family) add(name string, value float64, labels Labels) {
	var pairs []string
	for _, key := range slices.Sorted(maps.Keys(labels)) {
		pairs = append(pairs, key+`="`+strings.ReplaceAll(escape(labels[key]), `"`, `\"`)+`"`)
	}
	if len(pairs) > 0 {
		name += "{" + strings.Join(pairs, ",") + "}"
	}
	f.samples = append(f.samples, name+" "+number(value))
}

func number(value float64) string { return strconv.FormatFloat(value, 'g', -1, 64) }

func escape(text string) string {
	return strings.ReplaceAll(strings.ReplaceAll(strings.ToValidUTF8(text, "\ufffd"), `\`, `\\`), "\n", `\n`)
}

// Bytes returns the page.
func (p *Page) Bytes() []byte {
	var out bytes.Buffer
	for _, name := range slices.Sorted(maps.Keys(p.families)) {
		f := p.families[name]
		if f.kind == "gauge" || f.kind == "counter" { // the others' samples have an order of their own
			slices.Sort(f.samples)
		}
		fmt.Fprintf(&out, "# HELP %s %s\n# TYPE %[1]s %[3]s\n", name, escape(f.help), f.kind)
		fmt.Fprintln(&out, strings.Join(f.samples, "\n"))
	}
	return out.Bytes()
}
