# snakemake --profile workflow/profiles/local
cores: all
rerun-incomplete: true
show-failed-logs: true
