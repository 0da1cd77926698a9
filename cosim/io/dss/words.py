"""The words that OpenDSS knows, in its own order, which decides what an abbreviation means."""

from functools import lru_cache

Words = tuple[str, ...]


def words(text: str) -> Words:
    """The words of `text`, in order."""
    return tuple(text.split())


@lru_cache(maxsize=4096)
def resolve(written: str, known: Words) -> str | None:
    """The word that OpenDSS takes `written` for: itself, or else the first that starts with it."""
    written = written.lower()
    if written in known:
        return written
    return next((word for word in known if word.startswith(written)), None)


COMMANDS = words(
    "new edit more m ~ select save show solve enable disable plot reset compile set dump open close // "
    "redirect help quit ? next panel sample clear about calcvoltagebases setkvbase buildy get init export "
    "fileedit voltages currents powers seqvoltages seqcurrents seqpowers losses phaselosses cktlosses "
    "allocateloads formedit totals capacity classes userclasses zsc zsc10 zscrefresh ysc puvoltages "
    "varvalues varnames buscoords makebuslist makeposseq reduce interpolate alignfile top rotate vdiff "
    "summary distribute di_plot comparecases yearlycurves cd visualize closedi doscmd estimate reconductor "
    "_initsnap _solvenocontrol _samplecontrols _docontrolactions _showcontrolqueue _solvedirect _solvepflow "
    "addbusmarker uuids setloadandgenkv cvrtloadshapes nodediff rephase setbusxy updatestorage obfuscate "
    "latlongcoords batchedit pstcalc variable reprocessbuses clearbusmarkers relcalc var cleanup "
    "finishtimestep nodelist connect disconnect remove calcincmatrix calcincmatrix_o refine_buslevels "
    "calclaplacian exportoverloads exportvviolations zsc012 allpceatbus allpdeatbus totalpowers giscoords "
    "clearall comhelp newactor wait solveall abort clone"
)
OPTIONS = words(
    "type element hour sec year frequency stepsize mode random number time class object circuit editor "
    "tolerance maxiterations h loadmodel loadmult normvminpu normvmaxpu emergvminpu emergvmaxpu %mean "
    "%stddev ldcurve %growth genkw genpf capkvar addtype allowduplicates zonelock ueweight lossweight "
    "ueregs lossregs voltagebases algorithm trapezoidal autobuslist controlmode tracecontrol genmult "
    "defaultdaily defaultyearly allocationfactors cktmodel pricesignal pricecurve terminal basefrequency "
    "harmonics maxcontroliter bus datapath keeplist reduceoption demandinterval %normal diverbose casename "
    "markercode nodewidth log recorder overloadreport voltexceptionreport cfactors showexport "
    "numallociterations defaultbasefrequency markswitches switchmarkercode daisysize marktransformers "
    "transmarkercode transmarkersize loadshapeclass earthmodel querylog markcapacitors markregulators "
    "markpvsystems markstorage capmarkercode regmarkercode pvmarkercode storemarkercode capmarkersize "
    "regmarkersize pvmarkersize storemarkersize neglectloady markfuses fusemarkercode fusemarkersize "
    "markreclosers reclosermarkercode reclosermarkersize registryupdate markrelays relaymarkercode "
    "relaymarkersize processtime totaltime steptime sampleenergymeters miniterations dssvisualizationtool "
    "keepload zmag seasonrating seasonsignal linetypes eventlogdefault longlinecorrection showreports "
    "numcpus numcores numactors activeactor cpu actorprogress parallel concatenatereports numanodes"
)
CLASSES = words(
    "linecode loadshape tshape priceshape xycurve growthshape tcc_curve spectrum wiredata cndata tsdata "
    "linespacing linegeometry xfmrcode line vsource isource vccs load transformer regcontrol capacitor "
    "reactor capcontrol fault dynamicexp generator gendispatcher storage storagecontroller relay recloser "
    "fuse swtcontrol pvsystem upfc upfccontrol espvlcontrol indmach012 gicsource autotrans invcontrol "
    "expcontrol gicline gictransformer vsconverter monitor energymeter sensor"
)

# Only other builds of OpenDSS have these. None of them changes a circuit.
FOREIGN_COMMANDS = words(
    "tear_circuit aggregateprofiles gis fncspublish helicspublish firstobj nextobj countobj activeobj "
    "classmembers"
)
FOREIGN_OPTIONS = words(
    "coverage num_subcircuits adiakoptics linkbranches usemylinkbranches opendssviewer opendss_gis "
    "giscoords giscolor gisthickness pypath allowforms allowprogressbar ncimqgain"
)

# The classes with a property that reads a file, writes one or loads a program.
PROPERTIES = {
    "loadshape": words(
        "npts interval mult hour mean stddev csvfile sngfile dblfile action qmult useactual pmax qmax "
        "sinterval minterval pbase qbase pmult pqcsvfile memorymapping interpolation like"
    ),
    "tshape": words(
        "npts interval temp hour mean stddev csvfile sngfile dblfile sinterval minterval action like"
    ),
    "priceshape": words(
        "npts interval price hour mean stddev csvfile sngfile dblfile sinterval minterval action like"
    ),
    "xycurve": words(
        "npts points yarray xarray csvfile sngfile dblfile x y xshift yshift xscale yscale like"
    ),
    "growthshape": words("npts year mult csvfile sngfile dblfile like"),
    "spectrum": words("numharm harmonic %mag angle csvfile like"),
    "regcontrol": words(
        "transformer winding vreg band ptratio ctprim r x bus delay reversible revvreg revband revr revx "
        "tapdelay debugtrace maxtapchange inversetime tapwinding vlimit ptphase revthreshold revdelay "
        "revneutral eventlog remoteptratio tapnum reset ldc_z rev_z cogen basefreq enabled like"
    ),
    "capcontrol": words(
        "element terminal capacitor type ptratio ctratio onsetting offsetting delay voltoverride vmax vmin "
        "delayoff deadtime ctphase ptphase vbus eventlog usermodel userdata pctminkvar reset controlsignal "
        "basefreq enabled like"
    ),
    "generator": words(
        "phases bus1 kv kw pf kvar model vminpu vmaxpu yearly daily duty dispmode dispvalue conn status "
        "class vpu maxkvar minkvar pvfactor forceon kva mva xd xdp xdpp h d usermodel userdata shaftmodel "
        "shaftdata dutystart debugtrace balanced xrdp usefuel fuelkwh %fuel %reserve refuel dynamiceq "
        "dynout spectrum basefreq enabled like"
    ),
    "storage": words(
        "phases bus1 kv conn kw kvar pf kva %cutin %cutout effcurve varfollowinverter kvarmax kvarmaxabs "
        "wattpriority pfpriority %pminnovars %pminkvarmax kwrated %kwrated kwhrated kwhstored %stored "
        "%reserve state %discharge %charge %effcharge %effdischarge %idlingkw %idlingkvar %r %x model "
        "vminpu vmaxpu balanced limitcurrent yearly daily duty dispmode dischargetrigger chargetrigger "
        "timechargetrig class dynadll dynadata usermodel userdata debugtrace kvdc kp pitol safevoltage "
        "safemode dynamiceq dynout controlmode amplimit amplimitgain spectrum basefreq enabled like"
    ),
    "relay": words(
        "monitoredobj monitoredterm switchedobj switchedterm type phasecurve groundcurve phasetrip "
        "groundtrip tdphase tdground phaseinst groundinst reset shots recloseintervals delay overvoltcurve "
        "undervoltcurve kvbase 47%pickup 46baseamps 46%pickup 46isqt variable overtrip undertrip "
        "breakertime action z1mag z1ang z0mag z0ang mphase mground eventlog debugtrace distreverse normal "
        "state doc_tiltanglelow doc_tiltanglehigh doc_tripsettinglow doc_tripsettinghigh doc_tripsettingmag "
        "doc_delayinner doc_phasecurveinner doc_phasetripinner doc_tdphaseinner doc_p1blocking basefreq "
        "enabled like"
    ),
    "pvsystem": words(
        "phases bus1 kv irradiance pmpp %pmpp temperature pf conn kvar kva %cutin %cutout effcurve p-tcurve "
        "%r %x model vminpu vmaxpu balanced limitcurrent yearly daily duty tyearly tdaily tduty class "
        "usermodel userdata debugtrace varfollowinverter dutystart wattpriority pfpriority %pminnovars "
        "%pminkvarmax kvarmax kvarmaxabs kvdc kp pitol safevoltage safemode dynamiceq dynout controlmode "
        "amplimit amplimitgain spectrum basefreq enabled like"
    ),
    "indmach012": words(
        "phases bus1 kv kw pf conn kva h d purs puxs purr puxr puxm slip maxslip slipoption yearly daily "
        "duty debugtrace spectrum basefreq enabled like"
    ),
    "monitor": words("element terminal mode action residual vipolar ppolar basefreq enabled like"),
    "energymeter": words(
        "element terminal action option kvanormal kvaemerg peakcurrent zonelist localonly mask losses "
        "linelosses xfmrlosses seqlosses 3phaselosses vbaselosses phasevoltagereport int_rate int_duration "
        "saifi saifikw saidi caidi custinterrupts basefreq enabled like"
    ),
}
