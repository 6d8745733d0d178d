package metrics

import (
	"bytes"
	"runtime"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func parse(t *testing.T, p *Page) map[string]*dto.MetricFamily {
	t.Helper()
	parser := expfmt.NewTextParser(model.LegacyValidation)
	families, err := parser.TextToMetricFamilies(bytes.NewReader(p.Bytes()))
	if err != nil {
		t.Fatalf("%v:\n%s", err, p.Bytes())
	}
	return families
}

func TestPrometheusReadsWhatWasAdded(t *testing.T) {
	const odd = "a \"b\"} 1\n\\n"
	var p Page
	p.Gauge("level", odd, -0.5, Labels{"of": odd + "\xff"})
	p.Histogram("wait", "Waits.", 7, 1.5, map[float64]uint64{10: 6, 0.25: 2}, Labels{"of": "a"})
	p.Gauge("level", odd, 3e9, Labels{"of": "z"})
	got := parse(t, &p)

	level := got["level"]
	first := level.GetMetric()[0]
	if level.GetHelp() != odd || len(level.GetMetric()) != 2 ||
		first.GetLabel()[0].GetValue() != odd+"\ufffd" || first.GetGauge().GetValue() != -0.5 {
		t.Errorf("the gauge is %v", level)
	}
	wait := got["wait"].GetMetric()[0].GetHistogram()
	if buckets := wait.GetBucket(); wait.GetSampleCount() != 7 || wait.GetSampleSum() != 1.5 || len(buckets) != 3 ||
		buckets[0].GetUpperBound() != 0.25 || buckets[1].GetCumulativeCount() != 6 {
		t.Errorf("the histogram is %v", wait)
	}
}

func TestTheProcessHasEveryMetricOfPrometheussOwnClient(t *testing.T) {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector())
	if runtime.GOOS == "linux" {
		registry.MustRegister(collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	}
	var p Page
	p.Process()
	got := parse(t, &p)
	for _, want := range testenv.Must(registry.Gather()) {
		if ours := got[want.GetName()]; ours == nil || ours.GetType() != want.GetType() {
			t.Errorf("%s is %v, want a %v", want.GetName(), ours, want.GetType())
		}
	}
	if n := got["go_goroutines"].GetMetric()[0].GetGauge().GetValue(); n < 2 {
		t.Errorf("it counts %v goroutines", n)
	}
}
