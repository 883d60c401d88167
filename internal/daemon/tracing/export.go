package tracing

import (
	"cmp"
	"context"
	"errors"
	"net/url"
	"os"
	"strings"
	"sync"

	"github.com/go-logr/logr"
	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	"go.opentelemetry.io/otel/sdk/resource"
	sdk "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"

	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/config"
	"github.com/iris-teams/iris/internal/observe/monitor/outbound"
)

// pipeline takes spans to one collector. The SDK queues 2,048 of them, and
// drops the rest, so no call waits for the collector.
type pipeline struct {
	trace.Tracer
	provider *sdk.TracerProvider
	exporter *watchedExporter
	host     string // of the collector
}

// variable returns an OTLP exporter setting from the environment. The variable for
// traces takes precedence over the general one.
func variable(name string) string {
	return cmp.Or(os.Getenv("OTEL_EXPORTER_OTLP_TRACES_"+name), os.Getenv("OTEL_EXPORTER_OTLP_"+name))
}

func wanted(cfg config.Tracing) bool {
	exporters := strings.ToLower(os.Getenv("OTEL_TRACES_EXPORTER"))
	switch {
	case strings.EqualFold(os.Getenv("OTEL_SDK_DISABLED"), "true"):
		return false
	case cfg.Enabled != nil:
		return *cfg.Enabled
	case cfg.Endpoint != "":
		return true
	case exporters != "":
		return strings.Contains(exporters, "otlp")
	}
	return variable("ENDPOINT") != ""
}

// quietLibrary keeps the SDK off stderr. Its errors may quote a URL or a header.
var quietLibrary = sync.OnceFunc(func() {
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(error) {}))
	otel.SetLogger(logr.Discard())
})

// newPipeline returns nil if tracing is off.
func newPipeline(cfg config.Tracing, version string) (*pipeline, error) {
	if !wanted(cfg) {
		return nil, nil
	}
	quietLibrary()
	endpoint, err := url.Parse(cmp.Or(cfg.Endpoint, variable("ENDPOINT"), "http://localhost:4318"))
	if err != nil || endpoint.Host == "" || (endpoint.Scheme != "http" && endpoint.Scheme != "https") {
		return nil, problem.New(problem.Invalid, "tracing is off, since OTEL_EXPORTER_OTLP_ENDPOINT is not an HTTP URL").
			WithHint("write it like https://collector.example.com:4318, then restart the daemon")
	}
	if cfg.Endpoint == "" && variable("PROTOCOL") == "grpc" {
		return nil, problem.New(problem.Invalid, "tracing is off, since OTEL_EXPORTER_OTLP_PROTOCOL asks for grpc, and iris exports over HTTP").
			WithHint("set monitoring.tracing.endpoint to the collector's HTTP port, or monitoring.tracing.enabled to false")
	}
	options, err := exporterOptions(cfg, endpoint)
	if err != nil {
		return nil, err
	}
	exporter, err := otlptracehttp.New(context.Background(), options...)
	if err != nil {
		return nil, problem.Private(problem.Invalid, "tracing is off: %w", err).WithHint("check monitoring.tracing and the OTEL_* variables")
	}
	// A malformed OTEL_RESOURCE_ATTRIBUTES still gives those that are well formed.
	service, _ := resource.New(context.Background(),
		resource.WithAttributes(attribute.String("service.name", "iris"), attribute.String("service.version", version)), resource.WithFromEnv())

	p := &pipeline{exporter: &watchedExporter{SpanExporter: exporter}, host: endpoint.Host}
	providerOptions := []sdk.TracerProviderOption{sdk.WithBatcher(p.exporter), sdk.WithResource(service)}
	if cfg.SampleRate != nil {
		providerOptions = append(providerOptions, sdk.WithSampler(sdk.ParentBased(sdk.TraceIDRatioBased(*cfg.SampleRate))))
	}
	p.provider = sdk.NewTracerProvider(providerOptions...)
	p.Tracer = p.provider.Tracer("iris")
	return p, nil
}

func exporterOptions(cfg config.Tracing, endpoint *url.URL) ([]otlptracehttp.Option, error) {
	// Retrying would hide a failure from status for a minute. The next batch is the next attempt.
	options := []otlptracehttp.Option{otlptracehttp.WithRetry(otlptracehttp.RetryConfig{Enabled: false})}
	if cfg.Endpoint != "" || variable("ENDPOINT") == "" {
		options = append(options, otlptracehttp.WithEndpointURL(cmp.Or(cfg.Endpoint, endpoint.JoinPath("v1", "traces").String())))
	}
	// The headers in the environment may be credentials for the endpoint in the
	// environment, so they are not sent to an endpoint from the config.
	if len(cfg.Headers) > 0 || (cfg.Endpoint != "" && variable("ENDPOINT") != "") {
		options = append(options, otlptracehttp.WithHeaders(cfg.Headers))
	}
	if cfg.CAFile != "" {
		trust, err := outbound.TLSConfig(cfg.CAFile)
		if err != nil {
			return nil, problem.Private(problem.Invalid, "tracing is off: %w", err)
		}
		options = append(options, otlptracehttp.WithTLSClientConfig(trust))
	}
	return options, nil
}

// watchedExporter remembers how the last export went, in words that are safe to show.
type watchedExporter struct {
	sdk.SpanExporter

	mu      sync.Mutex
	failure error
}

func (e *watchedExporter) ExportSpans(ctx context.Context, spans []sdk.ReadOnlySpan) error {
	err := e.SpanExporter.ExportSpans(ctx, spans)
	e.mu.Lock()
	defer e.mu.Unlock()
	if _, unreached := errors.AsType[*url.Error](err); unreached {
		e.failure = problem.New(problem.Failed, "spans are not reaching the collector: %w", outbound.ConnectionError(err))
	} else if e.failure = nil; err != nil {
		e.failure = problem.New(problem.Failed, "the collector did not accept the last spans").WithHint("check that the endpoint is its OTLP/HTTP port, and the headers")
	}
	return err
}

func (e *watchedExporter) err() error {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.failure
}
