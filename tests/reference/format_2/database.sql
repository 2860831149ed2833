-- A SQLite database of schema version 6 as it was released, with two runs of a synthetic book. Never change it.
BEGIN TRANSACTION;
CREATE TABLE gmwb_audited_rows (
    run_id            VARCHAR(64) NOT NULL,
    row_no            BIGINT NOT NULL,
    policy_id         TEXT,
    term              INTEGER,
    method            TEXT,
    premium           DOUBLE PRECISION,
    account_value     DOUBLE PRECISION,
    weight            DOUBLE PRECISION,
    value             DOUBLE PRECISION,
    hpde_value        DOUBLE PRECISION,
    error_bp          DOUBLE PRECISION,
    grid_error_bp     DOUBLE PRECISION,
    delta             DOUBLE PRECISION,
    hpde_delta        DOUBLE PRECISION,
    delta_error       DOUBLE PRECISION,
    grid_delta_error  DOUBLE PRECISION, "product" TEXT, "dollar_gamma" DOUBLE PRECISION, "hpde_dollar_gamma" DOUBLE PRECISION, "rho" DOUBLE PRECISION, "hpde_rho" DOUBLE PRECISION, "vega" DOUBLE PRECISION, "hpde_vega" DOUBLE PRECISION,
    PRIMARY KEY (run_id, row_no)
);
INSERT INTO "gmwb_audited_rows" VALUES('20261225T084434-8fc39937',1,'001',4,'fourier',9.99958349249873572252e+04,9.73872803337793302522e+04,1.0,9.45411962328644149208e+04,9.45411304398821230286e+04,6.57957227376755257597e-03,-1.06698302921498749777e-03,0.993918129830651,9.9391214930080640233e-01,5.98052984457364544823e-06,-1.27318113214290989498e-05,'income',1.25733170522547879957e+03,1.35312267870241748827e+03,2.50401831136105923469e-01,2.40379253743196796833e-01,9.73846139002834676468e-01,9.54471029853624086669e-01);
INSERT INTO "gmwb_audited_rows" VALUES('20261225T084434-8fc39937',2,'002',3,'fourier',2.49993653123384981882e+05,2.31685701063538348532e+05,1.0,2.47709825030537642313e+05,2.47710243398869351945e+05,-1.67351581319235276357e-02,2.62450969700207648038e-01,3.75534653663635253906e-01,3.75687991884836147704e-01,-1.53338221200893798368e-04,-4.21150121545304438434e-04,'saver',8.51967803040672210044e+05,8.52657395900817587953e+05,-2.59700619216895631788e+01,-2.60918733377558496053e+01,1.3637794569937386768e+02,1.32418251090860508158e+02);
INSERT INTO "gmwb_audited_rows" VALUES('20261225T084439-b3c01f10',1,'001',4,'fourier',99989.5873124684,95704.0263296473,1.0,9.2867565832329753905e+04,92867.5160848152,4.97526951512554729828e-03,3.45368163371049196296e-04,9.93609085808527470184e-01,0.993593557787868,1.55280206595165282124e-05,-1.57473022743581894558e-05,'income',2.5737923036161650999e+03,2.544589990756984207e+03,2.373985287309901826e-01,2.332540784843289694e-01,1.1280069598260176189e+00,1.10567970276551519326e+00);
INSERT INTO "gmwb_audited_rows" VALUES('20261225T084439-b3c01f10',2,'002',3,'fourier',2.49984132808462454706e+05,2.28668834924083377705e+05,1.0,2.46654932973055139892e+05,2.4665616039522716891e+05,-4.91000031982548532094e-02,4.50207444001027468072e-01,3.26651811599731445312e-01,3.26704767781717086982e-01,-5.2956181985641670451e-05,-1.29909949112654834937e-04,'saver',8.23739157901325845176e+05,8.26117893377168802538e+05,-2.7669872856809490714e+01,-2.76458119586225166126e+01,1.25448216826849360931e+02,1.21398680838812779827e+02);
CREATE TABLE gmwb_audits (
    run_id                   VARCHAR(64) NOT NULL PRIMARY KEY,
    passed                   BOOLEAN NOT NULL,
    policies                 INTEGER NOT NULL,
    value_rmse_bp            DOUBLE PRECISION,
    value_max_error_bp       DOUBLE PRECISION,
    delta_rmse               DOUBLE PRECISION,
    delta_max_error          DOUBLE PRECISION,
    confidence               DOUBLE PRECISION,
    liability_error          DOUBLE PRECISION,  -- estimated for the whole book, with its interval
    liability_error_low      DOUBLE PRECISION,
    liability_error_high     DOUBLE PRECISION,
    dollar_delta_error       DOUBLE PRECISION,
    dollar_delta_error_low   DOUBLE PRECISION,
    dollar_delta_error_high  DOUBLE PRECISION
);
INSERT INTO "gmwb_audits" VALUES('20261225T084434-8fc39937',1,2,1.27152720970928681532e-02,1.67351581319235276357e-02,1.08508932393319750464e-04,1.53338221200893798368e-04,0.95,-3.52575349407288740621e-01,-3.52575349407288740621e-01,-3.52575349407288740621e-01,-34.9438457422342,-34.9438457422342,-34.9438457422342);
INSERT INTO "gmwb_audits" VALUES('20261225T084439-b3c01f10',1,2,3.48967306550110392682e-02,4.91000031982548532094e-02,3.90222797648905414145e-05,5.2956181985641670451e-05,0.95,-1.177674657486477372e+00,-1.177674657486477372e+00,-1.177674657486477372e+00,-1.06233343386534215822e+01,-1.06233343386534215822e+01,-1.06233343386534215822e+01);
CREATE TABLE gmwb_excluded_rows (
    run_id      VARCHAR(64) NOT NULL,
    row_no      BIGINT NOT NULL,
    policy_id   TEXT,
    status      VARCHAR(20),  -- matured or not_yet_issued
    issue_date  DATE,
    term        INTEGER,
    premium     DOUBLE PRECISION,
    PRIMARY KEY (run_id, row_no)
);
INSERT INTO "gmwb_excluded_rows" VALUES('20261225T084434-8fc39937',1,'003','matured','2020-01-15',3,50000.0);
INSERT INTO "gmwb_excluded_rows" VALUES('20261225T084439-b3c01f10',1,'003','matured','2020-01-15',3,50000.0);
CREATE TABLE gmwb_explanation (
    run_id            VARCHAR(64) NOT NULL,
    row_no            BIGINT NOT NULL,
    cause             TEXT,
    liability_change  DOUBLE PRECISION,
    PRIMARY KEY (run_id, row_no)
);
INSERT INTO "gmwb_explanation" VALUES('20261225T084439-b3c01f10',1,'time',7.85470847808028338477e+00);
INSERT INTO "gmwb_explanation" VALUES('20261225T084439-b3c01f10',2,'equity',1.96417539169726660473e+03);
INSERT INTO "gmwb_explanation" VALUES('20261225T084439-b3c01f10',3,'rates',0.0);
INSERT INTO "gmwb_explanation" VALUES('20261225T084439-b3c01f10',4,'volatility',0.0);
INSERT INTO "gmwb_explanation" VALUES('20261225T084439-b3c01f10',5,'other parameters',0.0);
INSERT INTO "gmwb_explanation" VALUES('20261225T084439-b3c01f10',6,'withdrawals',0.0);
INSERT INTO "gmwb_explanation" VALUES('20261225T084439-b3c01f10',7,'charges',0.0);
INSERT INTO "gmwb_explanation" VALUES('20261225T084439-b3c01f10',8,'step-ups and roll-ups',0.0);
INSERT INTO "gmwb_explanation" VALUES('20261225T084439-b3c01f10',9,'products',0.0);
INSERT INTO "gmwb_explanation" VALUES('20261225T084439-b3c01f10',10,'new business',0.0);
INSERT INTO "gmwb_explanation" VALUES('20261225T084439-b3c01f10',11,'exits',-4.3241460550713312072e-01);
INSERT INTO "gmwb_explanation" VALUES('20261225T084439-b3c01f10',12,'remainder',0.0);
CREATE TABLE gmwb_exposures (
    run_id         VARCHAR(64) NOT NULL,
    row_no         BIGINT NOT NULL,
    dimension      TEXT NOT NULL,  -- total, term, product, fund, moneyness or any column of the book
    group_name     TEXT NOT NULL,
    policies       DOUBLE PRECISION,
    premium        DOUBLE PRECISION,
    account_value  DOUBLE PRECISION,
    value          DOUBLE PRECISION,
    liability      DOUBLE PRECISION,
    dollar_delta   DOUBLE PRECISION,
    dollar_gamma   DOUBLE PRECISION,
    rho            DOUBLE PRECISION,
    vega           DOUBLE PRECISION, "claims" DOUBLE PRECISION, "fees" DOUBLE PRECISION, "claims_dollar_delta" DOUBLE PRECISION, "fees_dollar_delta" DOUBLE PRECISION, "claims_rho" DOUBLE PRECISION, "fees_rho" DOUBLE PRECISION,
    PRIMARY KEY (run_id, row_no)
);
INSERT INTO "gmwb_exposures" VALUES('20261225T084434-8fc39937',1,'total','total',1.99993296153843402862e+00,3.49989488048372091727e+05,3.29072981397317489604e+05,3.42251021263401955367e+05,1.31780398660842329265e+04,-1.45271988350961590193e+05,8.53225134745897492369e+05,-2.5719660090515390038e+01,137.351791838184,2.05388276633708737788e+04,7.36078779728640802222e+03,-1.41480898700222838676e+05,3.79108965073851868514e+03,-26.0430753713008,-3.23415281018242239952e-01);
INSERT INTO "gmwb_exposures" VALUES('20261225T084434-8fc39937',2,'term','3',9.99974612379446625709e-01,2.4999365312338480726e+05,2.31685701063538203011e+05,2.47709825030537554991e+05,1.60241239669991191469e+04,-1.4467969155582576058e+05,8.51967803040672093644e+05,-2.59700619215145707126e+01,1.36377945699263364081e+02,2.04535213760463520892e+04,4429.397409047,-1.40995830434473231433e+05,3.68386112135229632251e+03,-2.59592493369709700337e+01,1.081258431077003479e-02);
INSERT INTO "gmwb_exposures" VALUES('20261225T084434-8fc39937',3,'term','4',9.99958349158987402915e-01,9.99958349249872844623e+04,9.73872803337792865892e+04,94541.1962328644,-2.84608410091488622118e+03,-5.92296795135829597708e+02,1.25733170522539876399e+03,2.50401830999180674552e-01,0.973846138920635,8.53062873245216906053e+01,2.93139038823940791195e+03,-4.85068265749607235208e+02,1.0722852938622236252e+02,-0.0838260343298316,-3.34227865329012274742e-01);
INSERT INTO "gmwb_exposures" VALUES('20261225T084434-8fc39937',4,'product','income',9.99958349158987402915e-01,9.99958349249872844623e+04,9.73872803337792865892e+04,94541.1962328644,-2.84608410091488622118e+03,-5.92296795135829597708e+02,1.25733170522539876399e+03,2.50401830999180674552e-01,0.973846138920635,8.53062873245216906053e+01,2.93139038823940791195e+03,-4.85068265749607235208e+02,1.0722852938622236252e+02,-0.0838260343298316,-3.34227865329012274742e-01);
INSERT INTO "gmwb_exposures" VALUES('20261225T084434-8fc39937',5,'product','saver',9.99974612379446625709e-01,2.4999365312338480726e+05,2.31685701063538203011e+05,2.47709825030537554991e+05,1.60241239669991191469e+04,-1.4467969155582576058e+05,8.51967803040672093644e+05,-2.59700619215145707126e+01,1.36377945699263364081e+02,2.04535213760463520892e+04,4429.397409047,-1.40995830434473231433e+05,3.68386112135229632251e+03,-2.59592493369709700337e+01,1.081258431077003479e-02);
INSERT INTO "gmwb_exposures" VALUES('20261225T084434-8fc39937',6,'benefit','accumulation',9.99974612379446625709e-01,2.4999365312338480726e+05,2.31685701063538203011e+05,2.47709825030537554991e+05,1.60241239669991191469e+04,-1.4467969155582576058e+05,8.51967803040672093644e+05,-2.59700619215145707126e+01,1.36377945699263364081e+02,2.04535213760463520892e+04,4429.397409047,-1.40995830434473231433e+05,3.68386112135229632251e+03,-2.59592493369709700337e+01,1.081258431077003479e-02);
INSERT INTO "gmwb_exposures" VALUES('20261225T084434-8fc39937',7,'benefit','lifetime',9.99958349158987402915e-01,9.99958349249872844623e+04,9.73872803337792865892e+04,94541.1962328644,-2.84608410091488622118e+03,-5.92296795135829597708e+02,1.25733170522539876399e+03,2.50401830999180674552e-01,0.973846138920635,8.53062873245216906053e+01,2.93139038823940791195e+03,-4.85068265749607235208e+02,1.0722852938622236252e+02,-0.0838260343298316,-3.34227865329012274742e-01);
INSERT INTO "gmwb_exposures" VALUES('20261225T084434-8fc39937',8,'fund','growth',1.99993296153843402862e+00,3.49989488048372091727e+05,3.29072981397317489604e+05,3.42251021263401955367e+05,1.31780398660842329265e+04,-1.45271988350961590193e+05,8.53225134745897492369e+05,-2.5719660090515390038e+01,137.351791838184,2.05388276633708737788e+04,7.36078779728640802222e+03,-1.41480898700222838676e+05,3.79108965073851868514e+03,-26.0430753713008,-3.23415281018242239952e-01);
INSERT INTO "gmwb_exposures" VALUES('20261225T084434-8fc39937',9,'moneyness','A/B 0.9 to 1.1',1.99993296153843402862e+00,3.49989488048372091727e+05,3.29072981397317489604e+05,3.42251021263401955367e+05,1.31780398660842329265e+04,-1.45271988350961590193e+05,8.53225134745897492369e+05,-2.5719660090515390038e+01,137.351791838184,2.05388276633708737788e+04,7.36078779728640802222e+03,-1.41480898700222838676e+05,3.79108965073851868514e+03,-26.0430753713008,-3.23415281018242239952e-01);
INSERT INTO "gmwb_exposures" VALUES('20261225T084439-b3c01f10',1,'total','total',1.99983240407891571521e+00,3.49973720120930578561e+05,3.24372861253730487081e+05,3.39522498805384617291e+05,1.51496375516543630508e+04,-1.54585381959782447664e+05,8.26312950204941676964e+05,-2.743247432797215879e+01,1.26576223786454647782e+02,2.24401688636718317873e+04,7.29053131201746873555e+03,-1.50602187617183662943e+05,3.98319434259878471498e+03,-2.80291549633257091045e+01,-5.96680635120719671249e-01);
INSERT INTO "gmwb_exposures" VALUES('20261225T084439-b3c01f10',2,'term','3',9.999365310650318861e-01,2.49984132808462250984e+05,2.28668834924083203084e+05,2.46654932973054936149e+05,1.79860980489717330781e+04,-1.53973745739731471987e+05,8.23739157901325728776e+05,-2.76698728566989302643e+01,1.25448216826654970648e+02,2.23462409965731203555e+04,4.36014294760138727737e+03,-1.50059396146621322259e+05,3.91434959311014972638e+03,-2.79217949707526713609e+01,-2.51922113820910453796e-01);
INSERT INTO "gmwb_exposures" VALUES('20261225T084439-b3c01f10',3,'term','4',9.99895873013883829116e-01,9.99895873124683275817e+04,9.57040263296472840017e+04,9.2867565832329681142e+04,-2836.46049731737,-6.11636220050975680344e+02,2.57379230361594818531e+03,2.37398528726771473884e-01,1.12800695979967713356e+00,9.39278670987114310247e+01,2.93038836441608145835e+03,-5.42791470562340691704e+02,6.88447494886349886655e+01,-1.07359992573037743568e-01,-3.44758521299809217453e-01);
INSERT INTO "gmwb_exposures" VALUES('20261225T084439-b3c01f10',4,'product','income',9.99895873013883829116e-01,9.99895873124683275817e+04,9.57040263296472840017e+04,9.2867565832329681142e+04,-2836.46049731737,-6.11636220050975680344e+02,2.57379230361594818531e+03,2.37398528726771473884e-01,1.12800695979967713356e+00,9.39278670987114310247e+01,2.93038836441608145835e+03,-5.42791470562340691704e+02,6.88447494886349886655e+01,-1.07359992573037743568e-01,-3.44758521299809217453e-01);
INSERT INTO "gmwb_exposures" VALUES('20261225T084439-b3c01f10',5,'product','saver',9.999365310650318861e-01,2.49984132808462250984e+05,2.28668834924083203084e+05,2.46654932973054936149e+05,1.79860980489717330781e+04,-1.53973745739731471987e+05,8.23739157901325728776e+05,-2.76698728566989302643e+01,1.25448216826654970648e+02,2.23462409965731203555e+04,4.36014294760138727737e+03,-1.50059396146621322259e+05,3.91434959311014972638e+03,-2.79217949707526713609e+01,-2.51922113820910453796e-01);
INSERT INTO "gmwb_exposures" VALUES('20261225T084439-b3c01f10',6,'benefit','accumulation',9.999365310650318861e-01,2.49984132808462250984e+05,2.28668834924083203084e+05,2.46654932973054936149e+05,1.79860980489717330781e+04,-1.53973745739731471987e+05,8.23739157901325728776e+05,-2.76698728566989302643e+01,1.25448216826654970648e+02,2.23462409965731203555e+04,4.36014294760138727737e+03,-1.50059396146621322259e+05,3.91434959311014972638e+03,-2.79217949707526713609e+01,-2.51922113820910453796e-01);
INSERT INTO "gmwb_exposures" VALUES('20261225T084439-b3c01f10',7,'benefit','lifetime',9.99895873013883829116e-01,9.99895873124683275817e+04,9.57040263296472840017e+04,9.2867565832329681142e+04,-2836.46049731737,-6.11636220050975680344e+02,2.57379230361594818531e+03,2.37398528726771473884e-01,1.12800695979967713356e+00,9.39278670987114310247e+01,2.93038836441608145835e+03,-5.42791470562340691704e+02,6.88447494886349886655e+01,-1.07359992573037743568e-01,-3.44758521299809217453e-01);
INSERT INTO "gmwb_exposures" VALUES('20261225T084439-b3c01f10',8,'fund','growth',1.99983240407891571521e+00,3.49973720120930578561e+05,3.24372861253730487081e+05,3.39522498805384617291e+05,1.51496375516543630508e+04,-1.54585381959782447664e+05,8.26312950204941676964e+05,-2.743247432797215879e+01,1.26576223786454647782e+02,2.24401688636718317873e+04,7.29053131201746873555e+03,-1.50602187617183662943e+05,3.98319434259878471498e+03,-2.80291549633257091045e+01,-5.96680635120719671249e-01);
INSERT INTO "gmwb_exposures" VALUES('20261225T084439-b3c01f10',9,'moneyness','A/B 0.9 to 1.1',1.99983240407891571521e+00,3.49973720120930578561e+05,3.24372861253730487081e+05,3.39522498805384617291e+05,1.51496375516543630508e+04,-1.54585381959782447664e+05,8.26312950204941676964e+05,-2.743247432797215879e+01,1.26576223786454647782e+02,2.24401688636718317873e+04,7.29053131201746873555e+03,-1.50602187617183662943e+05,3.98319434259878471498e+03,-2.80291549633257091045e+01,-5.96680635120719671249e-01);
CREATE TABLE gmwb_hedge_funds (
    name            VARCHAR(200) NOT NULL DEFAULT '*',
    valuation_date  DATE NOT NULL,
    fund            VARCHAR(255) NOT NULL,  -- '*' stands for any other fund
    index_name      VARCHAR(255) NOT NULL,
    beta            DOUBLE PRECISION,
    PRIMARY KEY (name, valuation_date, fund),
    CONSTRAINT gmwb_hedge_funds_iso_date CHECK (COALESCE(valuation_date = DATE(valuation_date), FALSE))
);
INSERT INTO "gmwb_hedge_funds" VALUES('*','2026-12-18','*','SPX',NULL);
INSERT INTO "gmwb_hedge_funds" VALUES('*','2026-12-21','*','SPX',NULL);
CREATE TABLE gmwb_hedge_futures (
    name            VARCHAR(200) NOT NULL DEFAULT '*',
    valuation_date  DATE NOT NULL,
    index_name      VARCHAR(255) NOT NULL,
    price           DOUBLE PRECISION NOT NULL,
    multiplier      DOUBLE PRECISION NOT NULL,
    held            DOUBLE PRECISION NOT NULL DEFAULT 0, "band" DOUBLE PRECISION,  -- contracts, negative when short
    PRIMARY KEY (name, valuation_date, index_name),
    CONSTRAINT gmwb_hedge_futures_iso_date CHECK (COALESCE(valuation_date = DATE(valuation_date), FALSE))
);
INSERT INTO "gmwb_hedge_futures" VALUES('*','2026-12-18','SPX',6030.0,5.0,-2.0,1.0);
INSERT INTO "gmwb_hedge_futures" VALUES('*','2026-12-21','SPX',6030.0,5.0,-2.0,1.0);
CREATE TABLE gmwb_hedge_settings (
    name            VARCHAR(200) NOT NULL DEFAULT '*',
    valuation_date  DATE NOT NULL,
    fee_share       DOUBLE PRECISION,  -- of the fees that is hedged, from 0 to 1; NULL for all
    PRIMARY KEY (name, valuation_date),
    CONSTRAINT gmwb_hedge_settings_iso_date CHECK (COALESCE(valuation_date = DATE(valuation_date), FALSE))
);
INSERT INTO "gmwb_hedge_settings" VALUES('*','2026-12-18',0.5);
INSERT INTO "gmwb_hedge_settings" VALUES('*','2026-12-21',0.5);
CREATE TABLE gmwb_hedge_swaps (
    name            VARCHAR(200) NOT NULL DEFAULT '*',
    valuation_date  DATE NOT NULL,
    position_no     INTEGER NOT NULL DEFAULT 0,  -- tells swaps of one tenor apart
    tenor           DOUBLE PRECISION NOT NULL,   -- years
    dv01            DOUBLE PRECISION, "notional" DOUBLE PRECISION, "fixed_rate" DOUBLE PRECISION,   -- the gain when rates fall by 1 bp: positive for a receiver
    PRIMARY KEY (name, valuation_date, tenor, position_no),
    CONSTRAINT gmwb_hedge_swaps_iso_date CHECK (COALESCE(valuation_date = DATE(valuation_date), FALSE))
);
INSERT INTO "gmwb_hedge_swaps" VALUES('*','2026-12-18',1,2.0,NULL,100000.0,0.02);
INSERT INTO "gmwb_hedge_swaps" VALUES('*','2026-12-21',1,2.0,NULL,100000.0,0.02);
CREATE TABLE gmwb_key_rates (
    run_id  VARCHAR(64) NOT NULL,
    row_no  BIGINT NOT NULL,
    tenor   DOUBLE PRECISION,  -- NULL with flat rates
    rho     DOUBLE PRECISION,
    PRIMARY KEY (run_id, row_no)
);
INSERT INTO "gmwb_key_rates" VALUES('20261225T084434-8fc39937',1,1.0,-6.21939455274882835311e+00);
INSERT INTO "gmwb_key_rates" VALUES('20261225T084434-8fc39937',2,2.0,-1.96671052459732962347e+01);
INSERT INTO "gmwb_key_rates" VALUES('20261225T084434-8fc39937',3,5.0,5.13206769761338690155e-03);
INSERT INTO "gmwb_key_rates" VALUES('20261225T084434-8fc39937',4,10.0,0.0);
INSERT INTO "gmwb_key_rates" VALUES('20261225T084434-8fc39937',5,20.0,0.0);
INSERT INTO "gmwb_key_rates" VALUES('20261225T084434-8fc39937',6,30.0,0.0);
INSERT INTO "gmwb_key_rates" VALUES('20261225T084439-b3c01f10',1,1.0,-6.52778849283049922291e+00);
INSERT INTO "gmwb_key_rates" VALUES('20261225T084439-b3c01f10',2,2.0,-2.12072567403537952661e+01);
INSERT INTO "gmwb_key_rates" VALUES('20261225T084439-b3c01f10',3,5.0,4.23058765177716355337e-03);
INSERT INTO "gmwb_key_rates" VALUES('20261225T084439-b3c01f10',4,10.0,0.0);
INSERT INTO "gmwb_key_rates" VALUES('20261225T084439-b3c01f10',5,20.0,0.0);
INSERT INTO "gmwb_key_rates" VALUES('20261225T084439-b3c01f10',6,30.0,0.0);
CREATE TABLE gmwb_load_rejects (
    book_table  TEXT NOT NULL,
    source      TEXT,
    source_row  BIGINT,
    policy_id   TEXT,
    premium     DOUBLE PRECISION,
    reason      TEXT
);
CREATE TABLE gmwb_market_rates (
    valuation_date  DATE NOT NULL,
    tenor           DOUBLE PRECISION NOT NULL,  -- years
    zero_rate       DOUBLE PRECISION NOT NULL,  -- continuously compounded
    PRIMARY KEY (valuation_date, tenor),
    CONSTRAINT gmwb_market_rates_iso_date CHECK (COALESCE(valuation_date = DATE(valuation_date), FALSE))
);
INSERT INTO "gmwb_market_rates" VALUES('2026-12-18',1.0,0.015);
INSERT INTO "gmwb_market_rates" VALUES('2026-12-18',2.0,0.02);
INSERT INTO "gmwb_market_rates" VALUES('2026-12-18',5.0,0.03);
INSERT INTO "gmwb_market_rates" VALUES('2026-12-18',10.0,0.04);
INSERT INTO "gmwb_market_rates" VALUES('2026-12-18',20.0,0.046);
INSERT INTO "gmwb_market_rates" VALUES('2026-12-18',30.0,0.047);
INSERT INTO "gmwb_market_rates" VALUES('2026-12-21',1.0,0.015);
INSERT INTO "gmwb_market_rates" VALUES('2026-12-21',2.0,0.02);
INSERT INTO "gmwb_market_rates" VALUES('2026-12-21',5.0,0.03);
INSERT INTO "gmwb_market_rates" VALUES('2026-12-21',10.0,0.04);
INSERT INTO "gmwb_market_rates" VALUES('2026-12-21',20.0,0.046);
INSERT INTO "gmwb_market_rates" VALUES('2026-12-21',30.0,0.047);
CREATE TABLE gmwb_markets (
    valuation_date           DATE NOT NULL PRIMARY KEY,
    variance_initial         DOUBLE PRECISION NOT NULL,
    variance_mean_reversion  DOUBLE PRECISION NOT NULL,
    variance_long_run        DOUBLE PRECISION NOT NULL,
    variance_volatility      DOUBLE PRECISION NOT NULL,
    variance_correlation     DOUBLE PRECISION NOT NULL,
    rates_flat               DOUBLE PRECISION,  -- NULL when the day has a curve in gmwb_market_rates
    rates_mean_reversion     DOUBLE PRECISION NOT NULL,
    rates_volatility         DOUBLE PRECISION NOT NULL,
    rates_correlation        DOUBLE PRECISION NOT NULL,
    -- SQLite would take any text for a date, and sort it wrongly.
    CONSTRAINT gmwb_markets_iso_date CHECK (COALESCE(valuation_date = DATE(valuation_date), FALSE))
);
INSERT INTO "gmwb_markets" VALUES('2026-12-18',0.025,2.2,0.04,0.55,-0.65,NULL,0.2,0.016,0.1);
INSERT INTO "gmwb_markets" VALUES('2026-12-21',0.025,2.2,0.04,0.55,-0.65,NULL,0.2,0.016,0.1);
CREATE TABLE gmwb_migrations (
    version     INTEGER NOT NULL PRIMARY KEY,
    name        VARCHAR(200) NOT NULL,
    applied_at  TIMESTAMP  -- NULL while under way: MariaDB cannot roll back a CREATE, so a migration can be resumed
);
INSERT INTO "gmwb_migrations" VALUES(1,'0001_inputs','2026-12-25 08:44:30.756000');
INSERT INTO "gmwb_migrations" VALUES(2,'0002_runs','2026-12-25 08:44:30.759000');
INSERT INTO "gmwb_migrations" VALUES(3,'0003_requests','2026-12-25 08:44:30.760000');
INSERT INTO "gmwb_migrations" VALUES(4,'0004_views','2026-12-25 08:44:30.762000');
INSERT INTO "gmwb_migrations" VALUES(5,'0005_products','2026-12-25 08:44:30.770000');
INSERT INTO "gmwb_migrations" VALUES(6,'0006_desk','2026-12-25 08:44:30.790000');
CREATE TABLE gmwb_policy_results (
    run_id             VARCHAR(64) NOT NULL,
    row_no             BIGINT NOT NULL,
    policy_id          TEXT NOT NULL,
    premium            DOUBLE PRECISION NOT NULL,
    term               INTEGER NOT NULL,
    fee                DOUBLE PRECISION NOT NULL,
    penalty            DOUBLE PRECISION,
    issue_date         DATE NOT NULL,
    account_value      DOUBLE PRECISION NOT NULL,
    benefit_base       DOUBLE PRECISION NOT NULL,
    issue_age          INTEGER NOT NULL,
    sex                VARCHAR(1) NOT NULL,
    annual_withdrawal  DOUBLE PRECISION NOT NULL,
    policy_count       DOUBLE PRECISION NOT NULL,
    product            TEXT,
    fund               TEXT,
    other_columns      TEXT,               -- the rest of the book's row, as a JSON object of texts
    value              DOUBLE PRECISION NOT NULL,  -- V, everything the contract will pay
    liability          DOUBLE PRECISION NOT NULL,  -- V - A
    delta              DOUBLE PRECISION,           -- dV/dA
    dollar_delta       DOUBLE PRECISION,           -- (delta - 1) A, which is what gets hedged
    dollar_gamma       DOUBLE PRECISION,           -- A^2 d2V/dA2
    rho                DOUBLE PRECISION,           -- for +1 bp on all zero rates
    vega               DOUBLE PRECISION,           -- for +0.01 on today's volatility
    method             VARCHAR(20) NOT NULL,
    value_std          DOUBLE PRECISION, "benefit" TEXT, "equity_share" DOUBLE PRECISION, "death_base" DOUBLE PRECISION, "withdrawal_start_age" DOUBLE PRECISION, "as_of" DATE, "extract_account_value" DOUBLE PRECISION, "extract_benefit_base" DOUBLE PRECISION, "extract_death_base" DOUBLE PRECISION, "extract_annual_withdrawal" DOUBLE PRECISION, "extract_policy_count" DOUBLE PRECISION, "claims" DOUBLE PRECISION, "fees" DOUBLE PRECISION, "claims_dollar_delta" DOUBLE PRECISION, "fees_dollar_delta" DOUBLE PRECISION, "claims_rho" DOUBLE PRECISION, "fees_rho" DOUBLE PRECISION,           -- the surrogate's uncertainty, if it was asked for
    PRIMARY KEY (run_id, row_no)
);
INSERT INTO "gmwb_policy_results" VALUES('20261225T084434-8fc39937',1,'001',100000.0,4,0.0,0.0,'2025-03-10',9.73913367560110345907e+04,104000.0,68,'F',5200.0,9.9995834924987359038e-01,'income','growth','{"channel":"bank"}',9.45411962328644149208e+04,-2.84608410091491532516e+03,0.993918129830651,-5.92296795136043328954e+02,1.25733170522547879957e+03,2.50401831136105923469e-01,9.73846139002834676468e-01,'fourier',NULL,'lifetime',0.8,95000.0,NULL,'2026-12-16',97000.0,104000.0,95000.0,5200.0,1.0,8.53062873246790331904e+01,2.9313903882395943583e+03,-4.85068265749700799471e+02,1.07228529386342515291e+02,-8.3826034344615663052e-02,-3.34227865480721586521e-01);
INSERT INTO "gmwb_policy_results" VALUES('20261225T084434-8fc39937',2,'002',250000.0,3,0.012,NULL,'2025-08-01',2.31691583135101944208e+05,250000.0,57,'M',0.0,9.9997461249353991608e-01,'saver','growth','{"channel":"agent"}',2.47709825030537642313e+05,1.60241239669992937711e+04,3.75534653663635253906e-01,-1.44679691555825935215e+05,8.51967803040672210044e+05,-2.59700619216895631788e+01,1.3637794569937386768e+02,'fourier',NULL,'accumulation',0.6,0.0,NULL,'2026-12-16',231000.0,250000.0,0.0,0.0,1.0,2.0453521376046432125e+04,4429.39740904714,-1.40995830434473406059e+05,3.68386112135252096768e+03,-2.59592493371485133479e+01,1.08125845410489557218e-02);
INSERT INTO "gmwb_policy_results" VALUES('20261225T084439-b3c01f10',1,'001',100000.0,4,0.0,0.0,'2025-03-10',9.57139927286341553585e+04,104000.0,68,'F',5200.0,0.999895873124684,'income','growth','{"channel":"bank"}',9.2867565832329753905e+04,-2.83646049731754465034e+03,9.93609085808527470184e-01,-6.11636220051203622445e+02,2.5737923036161650999e+03,2.373985287309901826e-01,1.1280069598260176189e+00,'fourier',NULL,'lifetime',0.8,95000.0,NULL,'2026-12-16',97000.0,104000.0,95000.0,5200.0,1.0,9.39278670987182522349e+01,2.93038836441626290244e+03,-5.42791470562544418497e+02,6.88447494886591471185e+01,-1.07359992611649274207e-01,-3.44758521342639456808e-01);
INSERT INTO "gmwb_policy_results" VALUES('20261225T084439-b3c01f10',2,'002',250000.0,3,0.012,NULL,'2025-08-01',2.28683349174094531909e+05,250000.0,57,'M',0.0,9.99936531233849845712e-01,'saver','growth','{"channel":"agent"}',2.46654932973055139892e+05,1.79860980489717621824e+04,3.26651811599731445312e-01,-1.53973745739731617508e+05,8.23739157901325845176e+05,-2.7669872856809490714e+01,1.25448216826849360931e+02,'fourier',NULL,'accumulation',0.6,0.0,NULL,'2026-12-16',231000.0,250000.0,0.0,0.0,1.0,2.23462409965731894777e+04,4.36014294760142638541e+03,-1.50059396146621438668e+05,3.91434959311018701548e+03,-2.79217949707654540243e+01,-2.51922113955962312381e-01);
CREATE TABLE gmwb_prices (
    date   DATE NOT NULL,
    name   VARCHAR(255) NOT NULL,  -- of an index or a fund
    level  DOUBLE PRECISION NOT NULL,
    PRIMARY KEY (name, date),
    CONSTRAINT gmwb_prices_iso_date CHECK (COALESCE(date = DATE(date), FALSE))
);
INSERT INTO "gmwb_prices" VALUES('2026-12-16','SPX',6000.0);
INSERT INTO "gmwb_prices" VALUES('2026-12-17','SPX',5950.0);
INSERT INTO "gmwb_prices" VALUES('2026-12-18','SPX',6030.0);
INSERT INTO "gmwb_prices" VALUES('2026-12-21','SPX',5900.0);
CREATE TABLE gmwb_products (
    name                  VARCHAR(200) NOT NULL DEFAULT '*',  -- of a book or its table; '*' stands for any other
    product               VARCHAR(255) NOT NULL,              -- '*' stands for any other product
    benefit               TEXT,
    term                  INTEGER,
    dates_per_year        INTEGER,
    fee                   TEXT,
    base_fee              TEXT,
    fund_charge           TEXT,
    penalty               TEXT,
    withdrawal_rate       TEXT,
    withdrawal_start_age  DOUBLE PRECISION,
    excess                TEXT,
    roll_up               TEXT,
    roll_up_years         INTEGER,
    step_up_years         INTEGER,
    step_up_until_age     DOUBLE PRECISION,
    death_benefit         TEXT,
    behaviour             TEXT,
    lapse                 TEXT,
    lapse_multiplier      TEXT,
    PRIMARY KEY (name, product)
);
INSERT INTO "gmwb_products" VALUES('*','income','lifetime',4,1,'0.0','0.01','0.0','0.0','0.05',0.0,'pro_rata','0.0',NULL,1,NULL,'premium','static','0.03','[[0.25, 1.0]]');
INSERT INTO "gmwb_products" VALUES('*','saver','accumulation',3,1,'0.012','0.0','0.0','[0.03, 0.0]',NULL,0.0,'pro_rata','0.0',NULL,NULL,NULL,'account','optimal','0.0','[[0.25, 1.0]]');
CREATE TABLE gmwb_rejected_rows (
    run_id      VARCHAR(64) NOT NULL,
    row_no      BIGINT NOT NULL,
    source      TEXT,
    source_row  BIGINT,
    policy_id   TEXT,
    premium     DOUBLE PRECISION,
    reason      TEXT,
    PRIMARY KEY (run_id, row_no)
);
CREATE TABLE gmwb_requests (
    request_id        INTEGER PRIMARY KEY AUTOINCREMENT,
    -- What to run. NULL gives the default of `gmwb run`.
    name              TEXT,          -- of the series of runs (default: the book's table)
    valuation_date    DATE,          -- of a row of gmwb_markets (default: the latest)
    book_table        TEXT,          -- a table or view (default: policies) ...
    book_query        TEXT,  -- ... or a SELECT
    method            VARCHAR(20),
    anchors           INTEGER,
    audit             INTEGER,
    seed              BIGINT,
    stress            BOOLEAN,
    skip_invalid      BOOLEAN,
    -- What became of it. To run it again, set the status to pending.
    status            VARCHAR(20) NOT NULL DEFAULT 'pending',
    run_id            VARCHAR(64),
    exit_status       INTEGER,       -- as of `gmwb run`: 0 done, 1 failed, 2 bad input, 3 audit failed
    error             TEXT,
    requested_at      TIMESTAMP NOT NULL DEFAULT (strftime('%Y-%m-%d %H:%M:%f', 'now')),
    started_at        TIMESTAMP,
    finished_at       TIMESTAMP,
    -- Who has it.
    worker            TEXT,
    attempts          INTEGER NOT NULL DEFAULT 0,  -- claims since it was last pending
    claim             VARCHAR(64),         -- only the holder of this token can store the request's run
    lease_expires_at  TIMESTAMP, "as_of" DATE, "split" BOOLEAN, "strict" BOOLEAN,  -- a live worker keeps moving this on
    CONSTRAINT gmwb_requests_known_status
        CHECK (status IN ('pending', 'running', 'done', 'audit_failed', 'failed', 'cancelled'))
);
CREATE TABLE gmwb_run_prices (
    run_id  VARCHAR(64) NOT NULL,
    row_no  BIGINT NOT NULL,
    date    DATE,
    name    TEXT,
    level   DOUBLE PRECISION,
    PRIMARY KEY (run_id, row_no)
);
INSERT INTO "gmwb_run_prices" VALUES('20261225T084434-8fc39937',1,'2026-12-16','SPX',6000.0);
INSERT INTO "gmwb_run_prices" VALUES('20261225T084434-8fc39937',2,'2026-12-17','SPX',5950.0);
INSERT INTO "gmwb_run_prices" VALUES('20261225T084434-8fc39937',3,'2026-12-18','SPX',6030.0);
INSERT INTO "gmwb_run_prices" VALUES('20261225T084439-b3c01f10',1,'2026-12-16','SPX',6000.0);
INSERT INTO "gmwb_run_prices" VALUES('20261225T084439-b3c01f10',2,'2026-12-17','SPX',5950.0);
INSERT INTO "gmwb_run_prices" VALUES('20261225T084439-b3c01f10',3,'2026-12-18','SPX',6030.0);
INSERT INTO "gmwb_run_prices" VALUES('20261225T084439-b3c01f10',4,'2026-12-21','SPX',5900.0);
CREATE TABLE gmwb_runs (
    run_id               VARCHAR(64) NOT NULL PRIMARY KEY,
    run_no               BIGINT NOT NULL UNIQUE,  -- the order in which runs were stored
    name                 TEXT NOT NULL,           -- of the book: runs of one name form a series
    valuation_date       DATE NOT NULL,
    created_at           TIMESTAMP NOT NULL,
    status               VARCHAR(20) NOT NULL,    -- ok or audit_failed
    rows_read            BIGINT NOT NULL,
    rows_valued          BIGINT NOT NULL,
    rows_matured         BIGINT NOT NULL,
    rows_not_yet_issued  BIGINT NOT NULL,
    rows_rejected        BIGINT NOT NULL,
    rejected_premium     DOUBLE PRECISION NOT NULL,
    warnings             TEXT,            -- what to check before trading, one to a line
    -- What is needed to repeat the run.
    version              TEXT NOT NULL,
    book_source          TEXT NOT NULL,
    book_hash            TEXT NOT NULL,
    market_hash          TEXT NOT NULL,
    mortality_hash       TEXT NOT NULL,
    models_hash          TEXT NOT NULL,
    settings             TEXT NOT NULL,   -- JSON, with the seed
    -- What is needed to rebuild its folder.
    summary              TEXT NOT NULL,   -- summary.json, with the market and mortality that were used
    policy_schema        TEXT NOT NULL, "products_hash" TEXT,   -- the Arrow schema of policies.parquet, in Base64
    CONSTRAINT gmwb_runs_rows_add_up
        CHECK (rows_read = rows_valued + rows_matured + rows_not_yet_issued + rows_rejected)
);
INSERT INTO "gmwb_runs" VALUES('20261225T084434-8fc39937',1,'policies','2026-12-18','2026-12-25 08:44:34','ok',3,2,1,0,0,0.0,NULL,'1.0.0','sqlite:///gmwb.db (table policies)','1a87750f908ff129f1f6e346da7556bfb70f5fe33276fb076065d073cc10eaeb','78cd19df63acc02362a4cf36d8b422fdeb72c3ae422243718805ca4a98a7ac2f','8284fcbe272b0af9e103396ff90874ae6d1332583488e261ca1316e852034512','d43202c04bdcdecda84272157a99bbb33e22d5e9fab5d5f0d9f61e92275f09c3','{"method": "surrogate", "anchors": null, "uncertainty": false, "split": true, "models": null, "audit": 2, "seed": 0, "tolerances": {"value_rmse": null, "value_max": null, "delta_rmse": null, "delta_max": null, "liability": null, "dollar_delta": null, "gamma": null, "rho": null, "vega": null, "cell": null, "key_rates": null, "stress": null, "fees": null, "fees_dollar_delta": null}, "stress": true, "scenarios": [], "by": [], "reading": {}}','{"format_version": 2, "run_id": "20261225T084434-8fc39937", "name": "policies", "valuation_date": "2026-12-18", "created_at": "2026-12-25T08:44:34+00:00", "status": "ok", "counts": {"read": 3, "valued": 2, "matured": 1, "not_yet_issued": 0, "rejected": 0}, "left_out": 0, "rejected_premium": 0.0, "warnings": [], "totals": {"policies": 1.999932961538434, "premium": 349989.4880483721, "account_value": 329072.9813973175, "value": 342251.02126340196, "liability": 13178.039866084233, "dollar_delta": -145271.9883509616, "dollar_gamma": 853225.1347458975, "rho": -25.71966009051539, "vega": 137.351791838184, "claims": 20538.827663370874, "fees": 7360.787797286408, "claims_dollar_delta": -141480.89870022284, "fees_dollar_delta": 3791.0896507385187, "claims_rho": -26.0430753713008, "fees_rho": -0.32341528101824224}, "methods": {"fourier": 2}, "solves": {"anchors": 0, "exact": 2}, "notes": ["annual_withdrawal is blank in 2 of 2 valued rows, so the product''s rate was assumed for them.", "On the way from the extract of 2026-12-16, the rows passed 0 contract dates, taking what was due. Expected deaths: 0.0. Expected lapses: 0.0. Rows that matured: 0.", "2 rows: solved exactly by Fourier, in 2 solves, as that costs no more than anchoring them."], "audit": {"passed": true, "policies": 2, "seed": 0, "confidence": 0.95, "value": {"rmse": 0.012715272097092868, "rmsre": 1.2916713714978458e-06, "max_ae": 0.016735158131923528, "max_re": 1.6889423947884194e-06}, "delta": {"rmse": 0.00010850893239331975, "rmsre": 0.0002886391909418322, "max_ae": 0.0001533382212008938, "max_re": 0.00040815310713443904}, "grid_value": {"rmse": 0.18558239403209015, "rmsre": 1.8729325731926495e-05, "max_ae": 0.26245096970020765, "max_re": 2.648702604336031e-05}, "grid_delta": {"rmse": 0.0002979341570692669, "rmsre": 0.0007927257601091178, "max_ae": 0.00042115012154530444, "max_re": 0.0011210103347524727}, "liability": {"error": -0.35257534940728874, "low": -0.35257534940728874, "high": -0.35257534940728874}, "dollar_delta": {"error": -34.9438457422342, "low": -34.9438457422342, "high": -34.9438457422342}, "dollar_gamma": {"error": -785.3838336223166, "low": -785.3838336223166, "high": -785.3838336223166}, "rho": {"error": 0.13183399345919555, "low": 0.13183399345919555, "high": 0.13183399345919555}, "vega": {"error": 3.9790697176625702, "low": 3.9790697176625702, "high": 3.9790697176625702}, "cells": {"rows": 2, "cells": 2, "checked": 2, "share": 1.0, "rmse": 0.2882885433547295, "worst": [{"policy_id": "002", "product": "saver", "error_bp": 0.4076957702645303, "cell_share": 0.7102306257263957}, {"policy_id": "001", "product": "income", "error_bp": 0.002174251042269106, "cell_share": 0.2897693742736043}]}, "by_fourier": [{"name": "Fees", "run": 7360.787797286408, "error": -5.516619678168809, "low": -5.516619678168809, "high": -5.516619678168809}, {"name": "Fees'' dollar Delta", "run": 3791.0896507385187, "error": 159.81769507138515, "low": 159.81769507138515, "high": 159.81769507138515}, {"name": "Key rate at 1 year", "run": -6.219394552748828, "error": -0.383841104442995, "low": -0.383841104442995, "high": -0.383841104442995}, {"name": "Key rate at 2 years", "run": -19.667105245973296, "error": 0.24470679569968468, "low": 0.24470679569968468, "high": 0.24470679569968468}, {"name": "Key rate at 5 years", "run": 0.005132067697613387, "error": -0.00033768257381713504, "low": -0.00033768257381713504, "high": -0.00033768257381713504}, {"name": "Key rate at 10 years", "run": 0.0, "error": 0.0, "low": 0.0, "high": 0.0}, {"name": "Key rate at 20 years", "run": 0.0, "error": 0.0, "low": 0.0, "high": 0.0}, {"name": "Key rate at 30 years", "run": 0.0, "error": 0.0, "low": 0.0, "high": 0.0}, {"name": "Stress: Equity -40%, rates -200 bp", "run": 58123.0613955888, "error": -15.994319924247975, "low": -15.994319924247975, "high": -15.994319924247975}], "checks": [{"name": "Value RMSE", "measured": 0.012715272097092868, "tolerance": 23.2, "unit": "bp of premium", "passed": true}, {"name": "Worst value error", "measured": 0.016735158131923528, "tolerance": 25.0, "unit": "bp of premium", "passed": true}, {"name": "Delta RMSE", "measured": 0.00010850893239331975, "tolerance": 0.0387, "unit": "", "passed": true}, {"name": "Worst Delta error", "measured": 0.0001533382212008938, "tolerance": 0.05, "unit": "", "passed": true}, {"name": "Error of the book''s liability", "measured": 0.010073883972154016, "tolerance": 15.5, "unit": "bp of premium", "passed": true}, {"name": "Error of the book''s dollar Delta", "measured": 0.010618874145745664, "tolerance": 1.94, "unit": "% of accounts", "passed": true}, {"name": "Error of the book''s gamma", "measured": 0.09196418738830635, "tolerance": 31.0, "unit": "% of its size", "passed": true}, {"name": "Error of the book''s rho", "measured": 0.5006559655354214, "tolerance": 15.5, "unit": "% of its size", "passed": true}, {"name": "Error of the book''s vega", "measured": 2.9834209382493966, "tolerance": 23.2, "unit": "% of its size", "passed": true}, {"name": "Worst error in a cell", "measured": 0.4076957702645303, "tolerance": 25.0, "unit": "bp of premium", "passed": true}, {"name": "Worst error of key rates", "measured": 1.4904809542798332, "tolerance": 5.0, "unit": "% of their size", "passed": true}, {"name": "Error of the harshest stress", "measured": 0.027510457002452256, "tolerance": 2.5, "unit": "% of its change", "passed": true}, {"name": "Error of the book''s fees", "measured": 0.15762243914612523, "tolerance": 31.0, "unit": "bp of premium", "passed": true}, {"name": "Error of the fees'' dollar Delta", "measured": 0.04856603370862092, "tolerance": 1.94, "unit": "% of accounts", "passed": true}, {"name": "Totals against their rows", "measured": 0.0, "tolerance": 0.0001, "unit": "%", "passed": true}, {"name": "Results that are not numbers", "measured": 0.0, "tolerance": 0.0, "unit": "rows", "passed": true}]}, "explanation": null, "market": {"date": "2026-12-18", "variance": {"initial": 0.025, "mean_reversion": 2.2, "long_run": 0.04, "volatility": 0.55, "correlation": -0.65}, "rates": {"tenors": [1.0, 2.0, 5.0, 10.0, 20.0, 30.0], "zero_rates": [0.015, 0.02, 0.03, 0.04, 0.046, 0.047], "mean_reversion": 0.2, "volatility": 0.016, "correlation": 0.1}}, "mortality": {"male": [3.5852657787052334e-05, 3.913993146040554e-05, 4.2728610074717424e-05, 4.664632897388139e-05, 5.0923257342907055e-05, 5.559233053181799e-05, 6.0689503680961523e-05, 6.625402860082229e-05, 7.232875603851107e-05, 7.896046565858961e-05, 8.620022627931909e-05, 9.410378913840027e-05, 0.00010273201721663086, 0.00011215135392557215, 0.00012243433476844822, 0.00013366014591442637, 0.0001459152339876935, 0.00015929397176713198, 0.00017389938492294707, 0.00018984394538663365, 0.00020725043746378012, 0.00022625290335939518, 0.00024699767539695515, 0.00026964450287999533, 0.0002943677822738569, 0.00032135790018086673, 0.0003508226994507864, 0.0003829890797166238, 0.0004181047446810461, 0.00045644010960873085, 0.0004982903837136843, 0.000543977843477367, 0.0005938543144037809, 0.000648303880322761, 0.00070774584110502, 0.0007726379415654196, 0.0008581889345518792, 0.0009414716377173155, 0.0010385193980881663, 0.001148529753296933, 0.0012646796091221883, 0.0013807074720977495, 0.0014943296907157435, 0.0016078511859612416, 0.001726774842353083, 0.0018576465318277911, 0.0020060981249258977, 0.002175477181163771, 0.0023660947200238105, 0.002575075361702373, 0.0027968647374297627, 0.00302443132343622, 0.003251023602814771, 0.003472100119214436, 0.003686917044909893, 0.0038993576575940946, 0.004117882185366149, 0.004354792788999319, 0.004625176542556646, 0.004945855609959726, 0.005334507255285657, 0.005808931608913091, 0.006386329249633727, 0.00708243915345508, 0.007910477240873607, 0.008879980244211418, 0.009995850643109157, 0.01125804220217062, 0.012662335803494872, 0.014202473571385259, 0.015873567095150812, 0.01767629319122201, 0.01962111050239436, 0.021731699152048964, 0.024047043515428104, 0.026621917215856824, 0.029525817017507002, 0.03284051478669682, 0.03665635613750541, 0.04106733426867785, 0.0461649523471926, 0.052031071621737646, 0.0587303465978677, 0.06630335979100067, 0.07476193889710803, 0.08408806135094088, 0.0942370185992924, 0.10514420508261565, 0.11673346622392149, 0.1289240813159089, 0.14163379248838198, 0.15477702504278418, 0.16826018629649298, 0.18197872246486888, 0.1958220921356955, 0.2096914766001324, 0.22352977163504784, 0.23735434679505188, 0.2512725820311193, 0.2654532563163542, 0.28003126861925753, 0.29495237117793205, 0.3098453709281456, 0.3241861074682716, 0.33833325725470365, 0.3565431530606078, 0.37598042382546937, 0.3964773348934567, 0.4180916535090349, 0.4408842961499732, 0.46491950021063216, 0.490265005044719, 0.5169922428777523, 0.5451765401272909, 0.5748973296983174, 0.6062383748520932, 0.6392880052794282, 0.6741393660436952, 0.7108906800951981, 0.7496455250967458, 0.7905131253406226, 0.8336086595796737, 0.8790535856400801, 0.9269759827306904, 0.9775109124136545, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0], "female": [1.5486334397819016e-05, 1.703710770097244e-05, 1.8743172616459355e-05, 2.062007976332391e-05, 2.2684936971260753e-05, 2.4956565216851455e-05, 2.745567017497189e-05, 3.0205030949044264e-05, 3.3229707700393286e-05, 3.655727006922726e-05, 4.021804846927978e-05, 4.424541054663962e-05, 4.867606532266289e-05, 5.355039779320331e-05, 5.89128370339988e-05, 6.481226116746052e-05, 7.130244288209908e-05, 7.844253956545325e-05, 8.629763251803669e-05, 9.493932016318812e-05, 0.00010444637065987243, 0.00011490543986694091, 0.0001264118612030221, 0.00013907051460154276, 0.00015299678248132287, 0.0001683176014463206, 0.0001851726193006766, 0.00020371546792513376, 0.00022411516361698128, 0.0002465576476574927, 0.0002712474811489733, 0.0002984097095697074, 0.000328291914042035, 0.00036116646801067563, 0.00039733301990071127, 0.000437121224384409, 0.00047861754905920715, 0.0005481504743132215, 0.0006154663716899655, 0.0006749274973798451, 0.0007323011791603573, 0.0007950358570201336, 0.0008675749158164527, 0.0009504344449516898, 0.0010410282802828634, 0.0011352048934006583, 0.001228983225632831, 0.0013199874445883287, 0.001408146511974087, 0.0014955420171546372, 0.0015856490291322252, 0.0016823728426378123, 0.001789211203092597, 0.001908706492088053, 0.0020422261851817313, 0.0021900568202941704, 0.0023517810224732913, 0.002526884872136191, 0.00271550073437099, 0.002919149322548504, 0.0031413365818322553, 0.0033879005268977673, 0.0036670732452280135, 0.003989286778094734, 0.0043667784393420705, 0.004813038198871026, 0.005342112163361012, 0.005967768413870881, 0.00670257462176228, 0.007557038634005618, 0.008539097123622226, 0.009654340511496322, 0.010907353360485633, 0.01230437239434613, 0.01385713980600694, 0.015587470390689036, 0.017531808708661303, 0.01974501451370095, 0.022302729139624614, 0.02530177217416831, 0.028857924491639354, 0.03310014028329466, 0.03815990835616667, 0.04415462144132505, 0.05116502937872247, 0.05920958486688359, 0.06822240260210305, 0.07804493782881927, 0.08844141120776976, 0.0991419346475276, 0.1099058129434639, 0.12058571148703279, 0.13116847354503822, 0.14177422731282815, 0.15260932558374884, 0.16388405779546583, 0.1757189472300296, 0.18807503288928196, 0.2007547120892216, 0.21352028621730929, 0.22634199812964115, 0.23969037652181652, 0.2546203170965347, 0.27211612240246025, 0.2905847894760174, 0.2996021053981836, 0.3182333394529501, 0.33802318646853724, 0.3590436966370597, 0.38137140070657255, 0.40508758861157707, 0.43027860543060975, 0.45703616574842454, 0.4854576875672881, 0.5156466469830809, 0.5477129549174963, 0.5817733572779313, 0.6179518600019585, 0.6563801805338627, 0.6971982273769688, 0.7405546094676914, 0.786607177225823, 0.8355235972508951, 0.8874819627569482, 0.9426714419681596, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0], "first_age": 0, "name": "built-in (DAV 2004 R, graduated)", "improvement": [], "base_year": null, "year": null, "notes": []}, "products": {"income": {"benefit": "lifetime", "term": 4, "dates_per_year": 1, "fee": 0.0, "base_fee": 0.01, "fund_charge": 0.0, "penalty": [0.0], "withdrawal_rate": [[0.0, 0.05]], "withdrawal_start_age": 0.0, "excess": "pro_rata", "roll_up": 0.0, "roll_up_years": null, "step_up_years": 1, "step_up_until_age": null, "death_benefit": "premium", "behaviour": "static", "lapse": [0.03], "lapse_multiplier": [[0.25, 1.0]]}, "saver": {"benefit": "accumulation", "term": 3, "dates_per_year": 1, "fee": 0.012, "base_fee": 0.0, "fund_charge": 0.0, "penalty": [0.03, 0.0], "withdrawal_rate": null, "withdrawal_start_age": 0.0, "excess": "pro_rata", "roll_up": 0.0, "roll_up_years": null, "step_up_years": null, "step_up_until_age": null, "death_benefit": "account", "behaviour": "optimal", "lapse": [0.0], "lapse_multiplier": [[0.25, 1.0]]}}, "instruments": {"fee_share": 0.5, "funds": {"*": {"index": "SPX"}}, "futures": {"SPX": {"price": 6030.0, "multiplier": 5.0, "held": -2, "band": 1.0}}, "swaps": [{"tenor": 2.0, "notional": 100000.0, "fixed_rate": 0.02}]}, "version": "1.0.0", "inputs": {"book": {"source": "sqlite:///gmwb.db (table policies)", "hash": "1a87750f908ff129f1f6e346da7556bfb70f5fe33276fb076065d073cc10eaeb"}, "market": {"source": "sqlite:///gmwb.db", "hash": "78cd19df63acc02362a4cf36d8b422fdeb72c3ae422243718805ca4a98a7ac2f"}, "mortality": {"source": "built-in (DAV 2004 R, graduated)", "hash": "8284fcbe272b0af9e103396ff90874ae6d1332583488e261ca1316e852034512"}, "models": {"source": "shipped", "hash": "d43202c04bdcdecda84272157a99bbb33e22d5e9fab5d5f0d9f61e92275f09c3"}, "products": {"source": "sqlite:///gmwb.db (gmwb_products for ''*'')", "hash": "c90dab46f513de1b803afc159269b36eb34d445f4b43a593fec5146e15f0ec5d"}, "prices": {"source": "gmwb_prices in sqlite:///gmwb.db", "hash": "d3102e7518ca369574e3d098dea4d9d9d505b5458a3310e126b74c1e69808ecd"}}, "settings": {"method": "surrogate", "anchors": null, "uncertainty": false, "split": true, "models": null, "audit": 2, "seed": 0, "tolerances": {"value_rmse": null, "value_max": null, "delta_rmse": null, "delta_max": null, "liability": null, "dollar_delta": null, "gamma": null, "rho": null, "vega": null, "cell": null, "key_rates": null, "stress": null, "fees": null, "fees_dollar_delta": null}, "stress": true, "scenarios": [], "by": [], "reading": {}}, "timings": {"read": 0.658, "route": 0.021, "anchors": 0.011, "value": 0.181, "hedge": 0.049, "stress": 0.102, "audit": 0.585, "explain": 0.0, "report": 0.206, "store": 0.028}, "rolled": {"earliest": "2026-12-16", "latest": "2026-12-16", "moves": {"SPX": 0.004999999999999893}, "extract_account_value": 328000.0, "account_value": 329072.98139731766, "dates": 0, "deaths": 6.703825658646318e-05, "lapses": 0.0, "matured": 0}, "fund_exposures": {"growth": -86133.6026214438}}','/////xgIAAAQAAAAAAAKAAwABgAFAAgACgAAAAABBAAMAAAACAAIAAAABAAIAAAABAAAACYAAAC0BwAAbAcAADAHAAAEBwAA1AYAAKAGAABoBgAAMAYAAPgFAADQBQAAlAUAAFwFAAAkBQAA8AQAAMAEAACUBAAAaAQAADwEAAAQBAAA0AMAAJADAABUAwAAEAMAANACAACgAgAAbAIAADwCAAAEAgAAzAEAAKABAABwAQAARAEAABQBAADkAAAAqAAAAGwAAAA4AAAABAAAAPT4//8AAAEDEAAAABwAAAAEAAAAAAAAAAgAAABmZWVzX3JobwAAAAAq+f//AAACACT5//8AAAEDEAAAABwAAAAEAAAAAAAAAAoAAABjbGFpbXNfcmhvAABa+f//AAACAFT5//8AAAEDEAAAACQAAAAEAAAAAAAAABEAAABmZWVzX2RvbGxhcl9kZWx0YQAAAJL5//8AAAIAjPn//wAAAQMQAAAAJAAAAAQAAAAAAAAAEwAAAGNsYWltc19kb2xsYXJfZGVsdGEAyvn//wAAAgDE+f//AAABAxAAAAAYAAAABAAAAAAAAAAEAAAAZmVlcwAAAAD2+f//AAACAPD5//8AAAEDEAAAABgAAAAEAAAAAAAAAAYAAABjbGFpbXMAACL6//8AAAIAHPr//wAAAQUQAAAAGAAAAAQAAAAAAAAABgAAAG1ldGhvZAAACPr//0T6//8AAAEDEAAAABgAAAAEAAAAAAAAAAQAAAB2ZWdhAAAAAHb6//8AAAIAcPr//wAAAQMQAAAAFAAAAAQAAAAAAAAAAwAAAHJobwCe+v//AAACAJj6//8AAAEDEAAAACAAAAAEAAAAAAAAAAwAAABkb2xsYXJfZ2FtbWEAAAAA0vr//wAAAgDM+v//AAABAxAAAAAgAAAABAAAAAAAAAAMAAAAZG9sbGFyX2RlbHRhAAAAAAb7//8AAAIAAPv//wAAAQMQAAAAGAAAAAQAAAAAAAAABQAAAGRlbHRhAAAAMvv//wAAAgAs+///AAABAxAAAAAcAAAABAAAAAAAAAAJAAAAbGlhYmlsaXR5AAAAYvv//wAAAgBc+///AAABAxAAAAAYAAAABAAAAAAAAAAFAAAAdmFsdWUAAACO+///AAACAIj7//8AAAEDEAAAACgAAAAEAAAAAAAAABQAAABleHRyYWN0X3BvbGljeV9jb3VudAAAAADK+///AAACAMT7//8AAAEDEAAAACwAAAAEAAAAAAAAABkAAABleHRyYWN0X2FubnVhbF93aXRoZHJhd2FsAAAACvz//wAAAgAE/P//AAABAxAAAAAkAAAABAAAAAAAAAASAAAAZXh0cmFjdF9kZWF0aF9iYXNlAABC/P//AAACADz8//8AAAEDEAAAACgAAAAEAAAAAAAAABQAAABleHRyYWN0X2JlbmVmaXRfYmFzZQAAAAB+/P//AAACAHj8//8AAAEDEAAAACgAAAAEAAAAAAAAABUAAABleHRyYWN0X2FjY291bnRfdmFsdWUAAAC6/P//AAACALT8//8AAAEFEAAAABgAAAAEAAAAAAAAAAcAAABiZW5lZml0AKD8///c/P//AAABBRAAAAAYAAAABAAAAAAAAAAHAAAAY2hhbm5lbADI/P//BP3//wAAAQUQAAAAGAAAAAQAAAAAAAAABAAAAGZ1bmQAAAAA8Pz//yz9//8AAAEFEAAAABgAAAAEAAAAAAAAAAcAAABwcm9kdWN0ABj9//9U/f//AAABCBAAAAAYAAAABAAAAAAAAAAFAAAAYXNfb2YAAACG/f//AAAAAID9//8AAAEDEAAAABwAAAAEAAAAAAAAAAoAAABkZWF0aF9iYXNlAAC2/f//AAACALD9//8AAAEDEAAAACAAAAAEAAAAAAAAAAwAAABlcXVpdHlfc2hhcmUAAAAA6v3//wAAAgDk/f//AAABAxAAAAAgAAAABAAAAAAAAAAMAAAAcG9saWN5X2NvdW50AAAAAB7+//8AAAIAGP7//wAAAQMQAAAAJAAAAAQAAAAAAAAAEQAAAGFubnVhbF93aXRoZHJhd2FsAAAAVv7//wAAAgBQ/v//AAABBRAAAAAUAAAABAAAAAAAAAADAAAAc2V4ADj+//90/v//AAABAhAAAAAcAAAABAAAAAAAAAAJAAAAaXNzdWVfYWdlAAAA5P7//wAAAAEgAAAAqP7//wAAAQMQAAAAIAAAAAQAAAAAAAAADAAAAGJlbmVmaXRfYmFzZQAAAADi/v//AAACANz+//8AAAEDEAAAACAAAAAEAAAAAAAAAA0AAABhY2NvdW50X3ZhbHVlAAAAFv///wAAAgAQ////AAABCBAAAAAcAAAABAAAAAAAAAAKAAAAaXNzdWVfZGF0ZQAARv///wAAAABA////AAABAxAAAAAYAAAABAAAAAAAAAAHAAAAcGVuYWx0eQBy////AAACAGz///8AAAEDEAAAABQAAAAEAAAAAAAAAAMAAABmZWUAmv///wAAAgCU////AAABAhAAAAAgAAAABAAAAAAAAAAEAAAAdGVybQAAAAAIAAwACAAHAAgAAAAAAAABIAAAAMz///8AAAEDEAAAACAAAAAEAAAAAAAAAAcAAABwcmVtaXVtAAAABgAIAAYABgAAAAAAAgAQABQACAAGAAcADAAAABAAEAAAAAAAAQUQAAAAIAAAAAQAAAAAAAAACQAAAHBvbGljeV9pZAAAAAQABAAEAAAAAAAAAA==','c90dab46f513de1b803afc159269b36eb34d445f4b43a593fec5146e15f0ec5d');
INSERT INTO "gmwb_runs" VALUES('20261225T084439-b3c01f10',2,'policies','2026-12-21','2026-12-25 08:44:39','ok',3,2,1,0,0,0.0,NULL,'1.0.0','sqlite:///gmwb.db (table policies)','1a87750f908ff129f1f6e346da7556bfb70f5fe33276fb076065d073cc10eaeb','33fa27131c505a918103dc4461655ec67888d27ad83a2965fae3d37723111eb3','8284fcbe272b0af9e103396ff90874ae6d1332583488e261ca1316e852034512','d43202c04bdcdecda84272157a99bbb33e22d5e9fab5d5f0d9f61e92275f09c3','{"method": "surrogate", "anchors": null, "uncertainty": false, "split": true, "models": null, "audit": 2, "seed": 0, "tolerances": {"value_rmse": null, "value_max": null, "delta_rmse": null, "delta_max": null, "liability": null, "dollar_delta": null, "gamma": null, "rho": null, "vega": null, "cell": null, "key_rates": null, "stress": null, "fees": null, "fees_dollar_delta": null}, "stress": true, "scenarios": [], "by": [], "reading": {}}','{"format_version": 2, "run_id": "20261225T084439-b3c01f10", "name": "policies", "valuation_date": "2026-12-21", "created_at": "2026-12-25T08:44:39+00:00", "status": "ok", "counts": {"read": 3, "valued": 2, "matured": 1, "not_yet_issued": 0, "rejected": 0}, "left_out": 0, "rejected_premium": 0.0, "warnings": [], "totals": {"policies": 1.9998324040789157, "premium": 349973.7201209306, "account_value": 324372.8612537305, "value": 339522.4988053846, "liability": 15149.637551654363, "dollar_delta": -154585.38195978245, "dollar_gamma": 826312.9502049417, "rho": -27.43247432797216, "vega": 126.57622378645465, "claims": 22440.16886367183, "fees": 7290.531312017469, "claims_dollar_delta": -150602.18761718366, "fees_dollar_delta": 3983.1943425987847, "claims_rho": -28.02915496332571, "fees_rho": -0.5966806351207197}, "methods": {"fourier": 2}, "solves": {"anchors": 0, "exact": 2}, "notes": ["annual_withdrawal is blank in 2 of 2 valued rows, so the product''s rate was assumed for them.", "On the way from the extract of 2026-12-16, the rows passed 0 contract dates, taking what was due. Expected deaths: 0.0. Expected lapses: 0.0. Rows that matured: 0.", "2 rows: solved exactly by Fourier, in 2 solves, as that costs no more than anchoring them."], "audit": {"passed": true, "policies": 2, "seed": 0, "confidence": 0.95, "value": {"rmse": 0.03489673065501104, "rmsre": 3.539067525387819e-06, "max_ae": 0.04910000319825485, "max_re": 4.976247785881767e-06}, "delta": {"rmse": 3.902227976489054e-05, "rmsre": 0.00011514774943489351, "max_ae": 5.295618198564167e-05, "max_re": 0.00016209185542411048}, "grid_value": {"rmse": 0.3183448302651596, "rmsre": 3.2264006385153414e-05, "max_ae": 0.45020744400102747, "max_re": 4.5628180253911485e-05}, "grid_delta": {"rmse": 9.253262237549678e-05, "rmsre": 0.00028139516683207527, "max_ae": 0.00012990994911265483, "max_re": 0.0003976371388600372}, "liability": {"error": -1.1776746574864774, "low": -1.1776746574864774, "high": -1.1776746574864774}, "dollar_delta": {"error": -10.623334338653422, "low": -10.623334338653422, "high": -10.623334338653422}, "dollar_gamma": {"error": -2349.5331629837765, "low": -2349.5331629837765, "high": -2349.5331629837765}, "rho": {"error": -0.019916447940312887, "low": -0.019916447940312887, "high": -0.019916447940312887}, "vega": {"error": 4.0718632450970835, "low": 4.0718632450970835, "high": 4.0718632450970835}, "cells": {"rows": 2, "cells": 2, "checked": 2, "share": 1.0, "rmse": 0.24994275894304036, "worst": [{"policy_id": "002", "product": "saver", "error_bp": 0.353455543517954, "cell_share": 0.7102356269755654}, {"policy_id": "001", "product": "income", "error_bp": 0.003456045796179302, "cell_share": 0.2897643730244346}]}, "by_fourier": [{"name": "Fees", "run": 7290.531312017469, "error": -7.292472216410715, "low": -7.292472216410715, "high": -7.292472216410715}, {"name": "Fees'' dollar Delta", "run": 3983.1943425987847, "error": 13.235802623600293, "low": 13.235802623600293, "high": 13.235802623600293}, {"name": "Key rate at 1 year", "run": -6.527788492830499, "error": 0.06125525686363531, "low": 0.06125525686363531, "high": 0.06125525686363531}, {"name": "Key rate at 2 years", "run": -21.207256740353795, "error": -0.18241825707605486, "low": -0.18241825707605486, "high": -0.18241825707605486}, {"name": "Key rate at 5 years", "run": 0.0042305876517771636, "error": -0.002921764516021116, "low": -0.002921764516021116, "high": -0.002921764516021116}, {"name": "Key rate at 10 years", "run": 0.0, "error": 0.0, "low": 0.0, "high": 0.0}, {"name": "Key rate at 20 years", "run": 0.0, "error": 0.0, "low": 0.0, "high": 0.0}, {"name": "Key rate at 30 years", "run": 0.0, "error": 0.0, "low": 0.0, "high": 0.0}, {"name": "Stress: Equity -40%, rates -200 bp", "run": 58447.81035889592, "error": -11.858871941949474, "low": -11.858871941949474, "high": -11.858871941949474}], "checks": [{"name": "Value RMSE", "measured": 0.03489673065501104, "tolerance": 23.2, "unit": "bp of premium", "passed": true}, {"name": "Worst value error", "measured": 0.04910000319825485, "tolerance": 25.0, "unit": "bp of premium", "passed": true}, {"name": "Delta RMSE", "measured": 3.902227976489054e-05, "tolerance": 0.0387, "unit": "", "passed": true}, {"name": "Worst Delta error", "measured": 5.295618198564167e-05, "tolerance": 0.05, "unit": "", "passed": true}, {"name": "Error of the book''s liability", "measured": 0.03365037400749806, "tolerance": 15.5, "unit": "bp of premium", "passed": true}, {"name": "Error of the book''s dollar Delta", "measured": 0.0032750379602021163, "tolerance": 1.94, "unit": "% of accounts", "passed": true}, {"name": "Error of the book''s gamma", "measured": 0.283533188739834, "tolerance": 31.0, "unit": "% of its size", "passed": true}, {"name": "Error of the book''s rho", "measured": 0.07143872005541445, "tolerance": 15.5, "unit": "% of its size", "passed": true}, {"name": "Error of the book''s vega", "measured": 3.3238516793164132, "tolerance": 23.2, "unit": "% of its size", "passed": true}, {"name": "Worst error in a cell", "measured": 0.353455543517954, "tolerance": 25.0, "unit": "bp of premium", "passed": true}, {"name": "Worst error of key rates", "measured": 0.6604323835653763, "tolerance": 5.0, "unit": "% of their size", "passed": true}, {"name": "Error of the harshest stress", "measured": 0.020285561136383985, "tolerance": 2.5, "unit": "% of its change", "passed": true}, {"name": "Error of the book''s fees", "measured": 0.20837199472837145, "tolerance": 31.0, "unit": "bp of premium", "passed": true}, {"name": "Error of the fees'' dollar Delta", "measured": 0.004080428483579887, "tolerance": 1.94, "unit": "% of accounts", "passed": true}, {"name": "Totals against their rows", "measured": 0.0, "tolerance": 0.0001, "unit": "%", "passed": true}, {"name": "Results that are not numbers", "measured": 0.0, "tolerance": 0.0, "unit": "rows", "passed": true}]}, "explanation": {"previous_run_id": "20261225T084434-8fc39937", "previous_date": "2026-12-18", "previous_liability": 13178.039866084233, "change": 1971.5976855701301, "hedge_gain": 8.081842805908822, "notes": ["The causes are successive full revaluations that lead from one run''s own numbers to the other''s. So the remainder is no test of their accuracy: the audit is.", "Policies that joined: 0, at their later liability. Policies that left: 0 (0 by maturity), at their earlier liability.", "The hedge is what the earlier run''s orders lead to: its futures gained +0 and its swaps +8 (revalued on the later curve, with their carry and convexity).", "It covers the claims and 50% of the fees, while the change is the whole liability''s.", "Both runs have the same futures price for SPX. Check that the hedge file is new."]}, "market": {"date": "2026-12-21", "variance": {"initial": 0.025, "mean_reversion": 2.2, "long_run": 0.04, "volatility": 0.55, "correlation": -0.65}, "rates": {"tenors": [1.0, 2.0, 5.0, 10.0, 20.0, 30.0], "zero_rates": [0.015, 0.02, 0.03, 0.04, 0.046, 0.047], "mean_reversion": 0.2, "volatility": 0.016, "correlation": 0.1}}, "mortality": {"male": [3.5852657787052334e-05, 3.913993146040554e-05, 4.2728610074717424e-05, 4.664632897388139e-05, 5.0923257342907055e-05, 5.559233053181799e-05, 6.0689503680961523e-05, 6.625402860082229e-05, 7.232875603851107e-05, 7.896046565858961e-05, 8.620022627931909e-05, 9.410378913840027e-05, 0.00010273201721663086, 0.00011215135392557215, 0.00012243433476844822, 0.00013366014591442637, 0.0001459152339876935, 0.00015929397176713198, 0.00017389938492294707, 0.00018984394538663365, 0.00020725043746378012, 0.00022625290335939518, 0.00024699767539695515, 0.00026964450287999533, 0.0002943677822738569, 0.00032135790018086673, 0.0003508226994507864, 0.0003829890797166238, 0.0004181047446810461, 0.00045644010960873085, 0.0004982903837136843, 0.000543977843477367, 0.0005938543144037809, 0.000648303880322761, 0.00070774584110502, 0.0007726379415654196, 0.0008581889345518792, 0.0009414716377173155, 0.0010385193980881663, 0.001148529753296933, 0.0012646796091221883, 0.0013807074720977495, 0.0014943296907157435, 0.0016078511859612416, 0.001726774842353083, 0.0018576465318277911, 0.0020060981249258977, 0.002175477181163771, 0.0023660947200238105, 0.002575075361702373, 0.0027968647374297627, 0.00302443132343622, 0.003251023602814771, 0.003472100119214436, 0.003686917044909893, 0.0038993576575940946, 0.004117882185366149, 0.004354792788999319, 0.004625176542556646, 0.004945855609959726, 0.005334507255285657, 0.005808931608913091, 0.006386329249633727, 0.00708243915345508, 0.007910477240873607, 0.008879980244211418, 0.009995850643109157, 0.01125804220217062, 0.012662335803494872, 0.014202473571385259, 0.015873567095150812, 0.01767629319122201, 0.01962111050239436, 0.021731699152048964, 0.024047043515428104, 0.026621917215856824, 0.029525817017507002, 0.03284051478669682, 0.03665635613750541, 0.04106733426867785, 0.0461649523471926, 0.052031071621737646, 0.0587303465978677, 0.06630335979100067, 0.07476193889710803, 0.08408806135094088, 0.0942370185992924, 0.10514420508261565, 0.11673346622392149, 0.1289240813159089, 0.14163379248838198, 0.15477702504278418, 0.16826018629649298, 0.18197872246486888, 0.1958220921356955, 0.2096914766001324, 0.22352977163504784, 0.23735434679505188, 0.2512725820311193, 0.2654532563163542, 0.28003126861925753, 0.29495237117793205, 0.3098453709281456, 0.3241861074682716, 0.33833325725470365, 0.3565431530606078, 0.37598042382546937, 0.3964773348934567, 0.4180916535090349, 0.4408842961499732, 0.46491950021063216, 0.490265005044719, 0.5169922428777523, 0.5451765401272909, 0.5748973296983174, 0.6062383748520932, 0.6392880052794282, 0.6741393660436952, 0.7108906800951981, 0.7496455250967458, 0.7905131253406226, 0.8336086595796737, 0.8790535856400801, 0.9269759827306904, 0.9775109124136545, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0], "female": [1.5486334397819016e-05, 1.703710770097244e-05, 1.8743172616459355e-05, 2.062007976332391e-05, 2.2684936971260753e-05, 2.4956565216851455e-05, 2.745567017497189e-05, 3.0205030949044264e-05, 3.3229707700393286e-05, 3.655727006922726e-05, 4.021804846927978e-05, 4.424541054663962e-05, 4.867606532266289e-05, 5.355039779320331e-05, 5.89128370339988e-05, 6.481226116746052e-05, 7.130244288209908e-05, 7.844253956545325e-05, 8.629763251803669e-05, 9.493932016318812e-05, 0.00010444637065987243, 0.00011490543986694091, 0.0001264118612030221, 0.00013907051460154276, 0.00015299678248132287, 0.0001683176014463206, 0.0001851726193006766, 0.00020371546792513376, 0.00022411516361698128, 0.0002465576476574927, 0.0002712474811489733, 0.0002984097095697074, 0.000328291914042035, 0.00036116646801067563, 0.00039733301990071127, 0.000437121224384409, 0.00047861754905920715, 0.0005481504743132215, 0.0006154663716899655, 0.0006749274973798451, 0.0007323011791603573, 0.0007950358570201336, 0.0008675749158164527, 0.0009504344449516898, 0.0010410282802828634, 0.0011352048934006583, 0.001228983225632831, 0.0013199874445883287, 0.001408146511974087, 0.0014955420171546372, 0.0015856490291322252, 0.0016823728426378123, 0.001789211203092597, 0.001908706492088053, 0.0020422261851817313, 0.0021900568202941704, 0.0023517810224732913, 0.002526884872136191, 0.00271550073437099, 0.002919149322548504, 0.0031413365818322553, 0.0033879005268977673, 0.0036670732452280135, 0.003989286778094734, 0.0043667784393420705, 0.004813038198871026, 0.005342112163361012, 0.005967768413870881, 0.00670257462176228, 0.007557038634005618, 0.008539097123622226, 0.009654340511496322, 0.010907353360485633, 0.01230437239434613, 0.01385713980600694, 0.015587470390689036, 0.017531808708661303, 0.01974501451370095, 0.022302729139624614, 0.02530177217416831, 0.028857924491639354, 0.03310014028329466, 0.03815990835616667, 0.04415462144132505, 0.05116502937872247, 0.05920958486688359, 0.06822240260210305, 0.07804493782881927, 0.08844141120776976, 0.0991419346475276, 0.1099058129434639, 0.12058571148703279, 0.13116847354503822, 0.14177422731282815, 0.15260932558374884, 0.16388405779546583, 0.1757189472300296, 0.18807503288928196, 0.2007547120892216, 0.21352028621730929, 0.22634199812964115, 0.23969037652181652, 0.2546203170965347, 0.27211612240246025, 0.2905847894760174, 0.2996021053981836, 0.3182333394529501, 0.33802318646853724, 0.3590436966370597, 0.38137140070657255, 0.40508758861157707, 0.43027860543060975, 0.45703616574842454, 0.4854576875672881, 0.5156466469830809, 0.5477129549174963, 0.5817733572779313, 0.6179518600019585, 0.6563801805338627, 0.6971982273769688, 0.7405546094676914, 0.786607177225823, 0.8355235972508951, 0.8874819627569482, 0.9426714419681596, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0], "first_age": 0, "name": "built-in (DAV 2004 R, graduated)", "improvement": [], "base_year": null, "year": null, "notes": []}, "products": {"income": {"benefit": "lifetime", "term": 4, "dates_per_year": 1, "fee": 0.0, "base_fee": 0.01, "fund_charge": 0.0, "penalty": [0.0], "withdrawal_rate": [[0.0, 0.05]], "withdrawal_start_age": 0.0, "excess": "pro_rata", "roll_up": 0.0, "roll_up_years": null, "step_up_years": 1, "step_up_until_age": null, "death_benefit": "premium", "behaviour": "static", "lapse": [0.03], "lapse_multiplier": [[0.25, 1.0]]}, "saver": {"benefit": "accumulation", "term": 3, "dates_per_year": 1, "fee": 0.012, "base_fee": 0.0, "fund_charge": 0.0, "penalty": [0.03, 0.0], "withdrawal_rate": null, "withdrawal_start_age": 0.0, "excess": "pro_rata", "roll_up": 0.0, "roll_up_years": null, "step_up_years": null, "step_up_until_age": null, "death_benefit": "account", "behaviour": "optimal", "lapse": [0.0], "lapse_multiplier": [[0.25, 1.0]]}}, "instruments": {"fee_share": 0.5, "funds": {"*": {"index": "SPX"}}, "futures": {"SPX": {"price": 6030.0, "multiplier": 5.0, "held": -2, "band": 1.0}}, "swaps": [{"tenor": 2.0, "notional": 100000.0, "fixed_rate": 0.02}]}, "version": "1.0.0", "inputs": {"book": {"source": "sqlite:///gmwb.db (table policies)", "hash": "1a87750f908ff129f1f6e346da7556bfb70f5fe33276fb076065d073cc10eaeb"}, "market": {"source": "sqlite:///gmwb.db", "hash": "33fa27131c505a918103dc4461655ec67888d27ad83a2965fae3d37723111eb3"}, "mortality": {"source": "built-in (DAV 2004 R, graduated)", "hash": "8284fcbe272b0af9e103396ff90874ae6d1332583488e261ca1316e852034512"}, "models": {"source": "shipped", "hash": "d43202c04bdcdecda84272157a99bbb33e22d5e9fab5d5f0d9f61e92275f09c3"}, "products": {"source": "sqlite:///gmwb.db (gmwb_products for ''*'')", "hash": "c90dab46f513de1b803afc159269b36eb34d445f4b43a593fec5146e15f0ec5d"}, "prices": {"source": "gmwb_prices in sqlite:///gmwb.db", "hash": "e4625163c98e8ec96505ebf2b76d4f7b289e3d93263acb07ae866f1b807812f0"}}, "settings": {"method": "surrogate", "anchors": null, "uncertainty": false, "split": true, "models": null, "audit": 2, "seed": 0, "tolerances": {"value_rmse": null, "value_max": null, "delta_rmse": null, "delta_max": null, "liability": null, "dollar_delta": null, "gamma": null, "rho": null, "vega": null, "cell": null, "key_rates": null, "stress": null, "fees": null, "fees_dollar_delta": null}, "stress": true, "scenarios": [], "by": [], "reading": {}}, "timings": {"read": 0.238, "route": 0.016, "anchors": 0.006, "value": 0.139, "hedge": 0.048, "stress": 0.122, "audit": 0.44, "explain": 0.091, "report": 0.145, "store": 0.023}, "rolled": {"earliest": "2026-12-16", "latest": "2026-12-16", "moves": {"SPX": -0.01666666666666672}, "extract_account_value": 328000.0, "account_value": 324372.86125373066, "dates": 0, "deaths": 0.00016759564146615782, "lapses": 0.0, "matured": 0}, "fund_exposures": {"growth": -91671.71364215133}}','/////xgIAAAQAAAAAAAKAAwABgAFAAgACgAAAAABBAAMAAAACAAIAAAABAAIAAAABAAAACYAAAC0BwAAbAcAADAHAAAEBwAA1AYAAKAGAABoBgAAMAYAAPgFAADQBQAAlAUAAFwFAAAkBQAA8AQAAMAEAACUBAAAaAQAADwEAAAQBAAA0AMAAJADAABUAwAAEAMAANACAACgAgAAbAIAADwCAAAEAgAAzAEAAKABAABwAQAARAEAABQBAADkAAAAqAAAAGwAAAA4AAAABAAAAPT4//8AAAEDEAAAABwAAAAEAAAAAAAAAAgAAABmZWVzX3JobwAAAAAq+f//AAACACT5//8AAAEDEAAAABwAAAAEAAAAAAAAAAoAAABjbGFpbXNfcmhvAABa+f//AAACAFT5//8AAAEDEAAAACQAAAAEAAAAAAAAABEAAABmZWVzX2RvbGxhcl9kZWx0YQAAAJL5//8AAAIAjPn//wAAAQMQAAAAJAAAAAQAAAAAAAAAEwAAAGNsYWltc19kb2xsYXJfZGVsdGEAyvn//wAAAgDE+f//AAABAxAAAAAYAAAABAAAAAAAAAAEAAAAZmVlcwAAAAD2+f//AAACAPD5//8AAAEDEAAAABgAAAAEAAAAAAAAAAYAAABjbGFpbXMAACL6//8AAAIAHPr//wAAAQUQAAAAGAAAAAQAAAAAAAAABgAAAG1ldGhvZAAACPr//0T6//8AAAEDEAAAABgAAAAEAAAAAAAAAAQAAAB2ZWdhAAAAAHb6//8AAAIAcPr//wAAAQMQAAAAFAAAAAQAAAAAAAAAAwAAAHJobwCe+v//AAACAJj6//8AAAEDEAAAACAAAAAEAAAAAAAAAAwAAABkb2xsYXJfZ2FtbWEAAAAA0vr//wAAAgDM+v//AAABAxAAAAAgAAAABAAAAAAAAAAMAAAAZG9sbGFyX2RlbHRhAAAAAAb7//8AAAIAAPv//wAAAQMQAAAAGAAAAAQAAAAAAAAABQAAAGRlbHRhAAAAMvv//wAAAgAs+///AAABAxAAAAAcAAAABAAAAAAAAAAJAAAAbGlhYmlsaXR5AAAAYvv//wAAAgBc+///AAABAxAAAAAYAAAABAAAAAAAAAAFAAAAdmFsdWUAAACO+///AAACAIj7//8AAAEDEAAAACgAAAAEAAAAAAAAABQAAABleHRyYWN0X3BvbGljeV9jb3VudAAAAADK+///AAACAMT7//8AAAEDEAAAACwAAAAEAAAAAAAAABkAAABleHRyYWN0X2FubnVhbF93aXRoZHJhd2FsAAAACvz//wAAAgAE/P//AAABAxAAAAAkAAAABAAAAAAAAAASAAAAZXh0cmFjdF9kZWF0aF9iYXNlAABC/P//AAACADz8//8AAAEDEAAAACgAAAAEAAAAAAAAABQAAABleHRyYWN0X2JlbmVmaXRfYmFzZQAAAAB+/P//AAACAHj8//8AAAEDEAAAACgAAAAEAAAAAAAAABUAAABleHRyYWN0X2FjY291bnRfdmFsdWUAAAC6/P//AAACALT8//8AAAEFEAAAABgAAAAEAAAAAAAAAAcAAABiZW5lZml0AKD8///c/P//AAABBRAAAAAYAAAABAAAAAAAAAAHAAAAY2hhbm5lbADI/P//BP3//wAAAQUQAAAAGAAAAAQAAAAAAAAABAAAAGZ1bmQAAAAA8Pz//yz9//8AAAEFEAAAABgAAAAEAAAAAAAAAAcAAABwcm9kdWN0ABj9//9U/f//AAABCBAAAAAYAAAABAAAAAAAAAAFAAAAYXNfb2YAAACG/f//AAAAAID9//8AAAEDEAAAABwAAAAEAAAAAAAAAAoAAABkZWF0aF9iYXNlAAC2/f//AAACALD9//8AAAEDEAAAACAAAAAEAAAAAAAAAAwAAABlcXVpdHlfc2hhcmUAAAAA6v3//wAAAgDk/f//AAABAxAAAAAgAAAABAAAAAAAAAAMAAAAcG9saWN5X2NvdW50AAAAAB7+//8AAAIAGP7//wAAAQMQAAAAJAAAAAQAAAAAAAAAEQAAAGFubnVhbF93aXRoZHJhd2FsAAAAVv7//wAAAgBQ/v//AAABBRAAAAAUAAAABAAAAAAAAAADAAAAc2V4ADj+//90/v//AAABAhAAAAAcAAAABAAAAAAAAAAJAAAAaXNzdWVfYWdlAAAA5P7//wAAAAEgAAAAqP7//wAAAQMQAAAAIAAAAAQAAAAAAAAADAAAAGJlbmVmaXRfYmFzZQAAAADi/v//AAACANz+//8AAAEDEAAAACAAAAAEAAAAAAAAAA0AAABhY2NvdW50X3ZhbHVlAAAAFv///wAAAgAQ////AAABCBAAAAAcAAAABAAAAAAAAAAKAAAAaXNzdWVfZGF0ZQAARv///wAAAABA////AAABAxAAAAAYAAAABAAAAAAAAAAHAAAAcGVuYWx0eQBy////AAACAGz///8AAAEDEAAAABQAAAAEAAAAAAAAAAMAAABmZWUAmv///wAAAgCU////AAABAhAAAAAgAAAABAAAAAAAAAAEAAAAdGVybQAAAAAIAAwACAAHAAgAAAAAAAABIAAAAMz///8AAAEDEAAAACAAAAAEAAAAAAAAAAcAAABwcmVtaXVtAAAABgAIAAYABgAAAAAAAgAQABQACAAGAAcADAAAABAAEAAAAAAAAQUQAAAAIAAAAAQAAAAAAAAACQAAAHBvbGljeV9pZAAAAAQABAAEAAAAAAAAAA==','c90dab46f513de1b803afc159269b36eb34d445f4b43a593fec5146e15f0ec5d');
CREATE TABLE gmwb_stress (
    run_id               VARCHAR(64) NOT NULL,
    row_no               BIGINT NOT NULL,
    scenario             TEXT,
    kind                 TEXT,  -- grid, volatility or named
    equity               DOUBLE PRECISION,
    rates_bp             DOUBLE PRECISION,
    volatility           DOUBLE PRECISION,
    long_run_volatility  DOUBLE PRECISION,
    liability            DOUBLE PRECISION,
    liability_change     DOUBLE PRECISION,
    hedge_gain           DOUBLE PRECISION,
    hedged_change        DOUBLE PRECISION,  -- liability_change - hedge_gain
    PRIMARY KEY (run_id, row_no)
);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',1,'Equity -40%, rates -200 bp','grid',-0.4,-200.0,0.0,0.0,7.13011012616730295143e+04,58123.0613955888,2.93884707726670785623e+04,2.87345906229217180217e+04);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',2,'Equity -30%, rates -200 bp','grid',-0.3,-200.0,0.0,0.0,5.7401386525749927385e+04,4.42233466596656944616e+04,2.33584707726670785625e+04,2.08648758869986158969e+04);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',3,'Equity -20%, rates -200 bp','grid',-0.2,-200.0,0.0,0.0,4.36455883908320683983e+04,3.04675485247478354728e+04,1.73284707726670785627e+04,1.31390777520807569089e+04);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',4,'Equity -10%, rates -200 bp','grid',-0.1,-200.0,0.0,0.0,3.04242925567517522728e+04,1.72462526906675193459e+04,1.1298470772667078563e+04,5.94778191800044078252e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',5,'Equity +0%, rates -200 bp','grid',0.0,-200.0,0.0,0.0,1.88606485336781479417e+04,5.68260866759391501537e+03,5.2684707726670794727e+03,4.14137894926835542714e+02);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',6,'Equity +10%, rates -200 bp','grid',0.1,-200.0,0.0,0.0,9.99095942784403450755e+03,-3.1870804382401984186e+03,-7.61529227332920527265e+02,-2.42555121090727789133e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',7,'Equity +20%, rates -200 bp','grid',0.2,-200.0,0.0,0.0,3.8627809832333587111e+03,-9.31525888285087421553e+03,-6.79152922733292052723e+03,-2.52372965551795368807e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',8,'Equity +30%, rates -200 bp','grid',0.3,-200.0,0.0,0.0,-3.58539876108989119529e+00,-1.31816252648453228178e+04,-1.2821529227332921437e+04,-3.6009603751240138081e+02);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',9,'Equity +40%, rates -200 bp','grid',0.4,-200.0,0.0,0.0,-2.3167297156450804322e+03,-1.54947695817293133583e+04,-1.88515292273329214366e+04,3.35675964560360807803e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',10,'Equity -40%, rates -100 bp','grid',-0.4,-100.0,0.0,0.0,6.73218313184066209945e+04,5.41437914523223880669e+04,2.67310427564944220655e+04,2.74127486958279660035e+04);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',11,'Equity -30%, rates -100 bp','grid',-0.3,-100.0,0.0,0.0,5.34382114822932053352e+04,4.02601716162089724075e+04,2.07010427564944220657e+04,1.95591288597145503439e+04);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',12,'Equity -20%, rates -100 bp','grid',-0.2,-100.0,0.0,0.0,3.974604987594857812e+04,2.65680100098643451919e+04,1.46710427564944220647e+04,1.18969672533699231281e+04);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',13,'Equity -10%, rates -100 bp','grid',-0.1,-100.0,0.0,0.0,2.68148465165486559261e+04,1.36368066504644230006e+04,8.64104275649442206495e+03,4.9957638939700009361e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',14,'Equity +0%, rates -100 bp','grid',0.0,-100.0,0.0,0.0,1.58892391280652955174e+04,2.71119926198106259108e+03,2.61104275649442251969e+03,1.0015650548664007147e+02);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',15,'Equity +10%, rates -100 bp','grid',0.1,-100.0,0.0,0.0,7.83158840004913508895e+03,-5.34645146603509783742e+03,-3.41895724350557748049e+03,-1.927494222529520357e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',16,'Equity +20%, rates -100 bp','grid',0.2,-100.0,0.0,0.0,2.45393456258904188861e+03,-1.07241053034951910373e+04,-9.44895724350557793518e+03,-1.27514805998961310256e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',17,'Equity +30%, rates -100 bp','grid',0.3,-100.0,0.0,0.0,-8.4044464797270484269e+02,-1.40184845140569377692e+04,-1.54789572435055779349e+04,1.46047272944864016605e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',18,'Equity +40%, rates -100 bp','grid',0.4,-100.0,0.0,0.0,-2.80198125851969234642e+03,-1.5980021124603925273e+04,-2.15089572435055779347e+04,5.52893611890165266251e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',19,'Equity -40%, rates +0 bp','grid',-0.4,0.0,0.0,0.0,6.34088447537985630325e+04,5.02308048877143301048e+04,24120.0,2.61108048877143301079e+04);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',20,'Equity -30%, rates +0 bp','grid',-0.3,0.0,0.0,0.0,4.95448192026461474608e+04,3.63667793365619145332e+04,18090.0,1.8276779336561914533e+04);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',21,'Equity -20%, rates +0 bp','grid',-0.2,0.0,0.0,0.0,3.59482286840390879664e+04,2.27701888179548550387e+04,12060.0,1.07101888179548550392e+04);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',22,'Equity -10%, rates +0 bp','grid',-0.1,0.0,0.0,0.0,2.33929011080348864194e+04,1.02148612419506534928e+04,6030.0,4.18486124195065349335e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',23,'Equity +0%, rates +0 bp','grid',0.0,0.0,0.0,0.0,1.31780398660842329265e+04,0.0,0.0,0.0);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',24,'Equity +10%, rates +0 bp','grid',0.1,0.0,0.0,0.0,5.93185654998011887076e+03,-7.2461833161041140556e+03,-6030.0,-1.21618331610411405563e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',25,'Equity +20%, rates +0 bp','grid',0.2,0.0,0.0,0.0,1.26116122393426485358e+03,-1.19168786421499680726e+04,-12060.0,1.43121357850031927227e+02);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',26,'Equity +30%, rates +0 bp','grid',0.3,0.0,0.0,0.0,-1.52970773037290200596e+03,-1.47077475964571349319e+04,-18090.0,3.38225240354286506771e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',27,'Equity +40%, rates +0 bp','grid',0.4,0.0,0.0,0.0,-3.20016542799281887717e+03,-1.63782052940770518037e+04,-24120.0,7.74179470592294819656e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',28,'Equity -40%, rates +100 bp','grid',-0.4,100.0,0.0,0.0,5.95613121079213451601e+04,4.63832722418371122324e+04,2.15544866689780064924e+04,2.48287855728591057421e+04);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',29,'Equity -30%, rates +100 bp','grid',-0.3,100.0,0.0,0.0,4.57229151268571149544e+04,3.25448752607728820289e+04,1.55244866689780064913e+04,1.7020388591794875537e+04);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',30,'Equity -20%, rates +100 bp','grid',-0.2,100.0,0.0,0.0,3.22675336277363821856e+04,1.90894937616521492597e+04,9.49448666897800649163e+03,9.5950070926741427681e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',31,'Equity -10%, rates +100 bp','grid',-0.1,100.0,0.0,0.0,2.01787940871033351863e+04,7.00075422101910226036e+03,3.46448666897800649166e+03,3.5362675520410957687e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',32,'Equity +0%, rates +100 bp','grid',0.0,100.0,0.0,0.0,1.07288051348901353773e+04,-2.44923473119409754877e+03,-2.56551333102199350831e+03,1.16278599827895959609e+02);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',33,'Equity +10%, rates +100 bp','grid',0.1,100.0,0.0,0.0,4.27799990421696566065e+03,-8.90003996186726726615e+03,-8.5955133310219935085e+03,-3.04526630845273757583e+02);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',34,'Equity +20%, rates +100 bp','grid',0.2,100.0,0.0,0.0,2.59640445190947502843e+02,-1.29183994208932854236e+04,-1.46255133310219935082e+04,1.70711391012870808479e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',35,'Equity +30%, rates +100 bp','grid',0.3,100.0,0.0,0.0,-2.09995740529871545735e+03,-1.52779972713829483837e+04,-2.0655513331021993508e+04,5.37751605963904512472e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',36,'Equity +40%, rates +100 bp','grid',0.4,100.0,0.0,0.0,-3.52883278495748527354e+03,-1.67068726510417181994e+04,-2.66855133310219935077e+04,9.97864067998027530828e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',37,'Equity -40%, rates +200 bp','grid',-0.4,200.0,0.0,0.0,5.57791897179146762934e+04,4.26011498518304433658e+04,1.90336632226620495198e+04,2.35674866291683938481e+04);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',38,'Equity -30%, rates +200 bp','grid',-0.3,200.0,0.0,0.0,4.19760525074433535341e+04,2.87980126413591206065e+04,1.30036632226620477007e+04,1.57943494186970729057e+04);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',39,'Equity -20%, rates +200 bp','grid',-0.2,200.0,0.0,0.0,2.87214607165714260195e+04,1.55434208504871930922e+04,6.97366322266204770145e+03,8.56975762782514539125e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',40,'Equity -10%, rates +200 bp','grid',-0.1,200.0,0.0,0.0,1.71894213873397093267e+04,4.01138152125547640036e+03,9.43663222662047701267e+02,3.06771829859342869887e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',41,'Equity +0%, rates +200 bp','grid',0.0,200.0,0.0,0.0,8.53807551454519852995e+03,-4.63996435153903439641e+03,-5.08633677733795229848e+03,4.46372425798917902292e+02);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',42,'Equity +10%, rates +200 bp','grid',0.1,200.0,0.0,0.0,2.85606561500509269543e+03,-1.03219742510791402309e+04,-1.11163367773379522982e+04,7.94362526258812067696e+02);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',43,'Equity +20%, rates +200 bp','grid',0.2,200.0,0.0,0.0,-5.71423281316645443423e+02,-1.37494631474008783698e+04,-1.71463367773379504795e+04,3.39687362993707210991e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',44,'Equity +30%, rates +200 bp','grid',0.3,200.0,0.0,0.0,-2.57016165959415957323e+03,-1.57482015256783924993e+04,-2.31763367773379504806e+04,7.42813525165955797994e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',45,'Equity +40%, rates +200 bp','grid',0.4,200.0,0.0,0.0,-3.79887152332486584781e+03,-16976.9113894091,-2.92063367773379504808e+04,1.22294253879288517059e+04);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',46,'Volatility -5 points','volatility',0.0,0.0,-0.05,0.0,1.26016404621694236992e+04,-5.76399403914809227e+02,0.0,-5.76399403914809227e+02);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',47,'Volatility +10 points','volatility',0.0,0.0,0.1,0.0,1.49063423417569138103e+04,1.72830247567268088454e+03,0.0,1.72830247567268088454e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084434-8fc39937',48,'Volatility and its long-run level +5 points','volatility',0.0,0.0,0.05,0.05,1.65258414819950703528e+04,3.34780161591083742669e+03,0.0,3.34780161591083742669e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',1,'Equity -40%, rates -200 bp','grid',-0.4,-200.0,0.0,0.0,7.3597447910550283269e+04,5.84478103588959202159e+04,2.97652339280252235765e+04,2.86825764308706966394e+04);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',2,'Equity -30%, rates -200 bp','grid',-0.3,-200.0,0.0,0.0,5.98679506451196502894e+04,4.47183130934652872364e+04,2.37352339280252235768e+04,2.09830791654400636617e+04);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',3,'Equity -20%, rates -200 bp','grid',-0.2,-200.0,0.0,0.0,4.62510391689927782875e+04,3.11014016173384152345e+04,1.7705233928025223577e+04,1.33961676893131916585e+04);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',4,'Equity -10%, rates -200 bp','grid',-0.1,-200.0,0.0,0.0,3.30242345457598567015e+04,1.78745969941054936493e+04,1.16752339280252235762e+04,6199.36306608027);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',5,'Equity +0%, rates -200 bp','grid',0.0,-200.0,0.0,0.0,2.11454854785997886212e+04,5.9958479269454255699e+03,5.64523392802522448611e+03,3.50613998920201083817e+02);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',6,'Equity +10%, rates -200 bp','grid',0.1,-200.0,0.0,0.0,1.17499471702682785692e+04,-3.39969038138608448205e+03,-3.84766071974775513819e+02,-3.01492430941130896819e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',7,'Equity +20%, rates -200 bp','grid',0.2,-200.0,0.0,0.0,5.09788443398615345346e+03,-1.00517531176682095974e+04,-6.41476607197477551383e+03,-3.63698704569343408358e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',8,'Equity +30%, rates -200 bp','grid',0.3,-200.0,0.0,0.0,7.88759316025534644705e+02,-1.43608782356288284067e+04,-1.24447660719747764228e+04,-1.91611216365405198297e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',9,'Equity +40%, rates -200 bp','grid',0.4,-200.0,0.0,0.0,-1.8114787825401872396e+03,-1.696111633419455029e+04,-1.8474766071974776424e+04,1.51364973778022613264e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',10,'Equity -40%, rates -100 bp','grid',-0.4,-100.0,0.0,0.0,69636.7593023486,5.44871217506942339238e+04,2.69176949114522321912e+04,27569.426839242);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',11,'Equity -30%, rates -100 bp','grid',-0.3,-100.0,0.0,0.0,5.59206500290194526321e+04,4.07710124773650895791e+04,2.08876949114522321914e+04,1.98833175659128573893e+04);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',12,'Equity -20%, rates -100 bp','grid',-0.2,-100.0,0.0,0.0,4.23477414466822519884e+04,2.71981038950278889397e+04,1.48576949114522303711e+04,1.23404089835756585673e+04);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',13,'Equity -10%, rates -100 bp','grid',-0.1,-100.0,0.0,0.0,2.93430870794346556063e+04,1.41934495277802925558e+04,8827.69491145223,5.36575461632806218403e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',14,'Equity +0%, rates -100 bp','grid',0.0,-100.0,0.0,0.0,1.80236016489283647386e+04,2.87396409727400168774e+03,2.79769491145223082634e+03,7.62691858217708613682e+01);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',15,'Equity +10%, rates -100 bp','grid',0.1,-100.0,0.0,0.0,9.41396472197049297408e+03,-5735.67282968387,-3.23230508854776917362e+03,-2.5033677411361009036e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',16,'Equity +20%, rates -100 bp','grid',0.2,-100.0,0.0,0.0,3.52829575002519413838e+03,-1.16213418016291689127e+04,-9262.30508854777,-2.35903671308139928439e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',17,'Equity +30%, rates -100 bp','grid',0.3,-100.0,0.0,0.0,-165.231052123243,-1.53148686037776060402e+04,-1.52923050885477696285e+04,-2.25635152298364118897e+01);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',18,'Equity +40%, rates -100 bp','grid',0.4,-100.0,0.0,0.0,-2.36656420376454479999e+03,-1.7516201755418907851e+04,-2.13223050885477678089e+04,3806.10333312886);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',19,'Equity -40%, rates +0 bp','grid',-0.4,0.0,0.0,0.0,65740.8410662401,5.05912035145857371396e+04,24120.0,2.64712035145857371384e+04);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',20,'Equity -30%, rates +0 bp','grid',-0.3,0.0,0.0,0.0,5.20408817218851763768e+04,3.68912441702308133237e+04,18090.0,1.88012441702308133245e+04);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',21,'Equity -20%, rates +0 bp','grid',-0.2,0.0,0.0,0.0,38534.3601174762,2.33847225658218376342e+04,12060.0,1.13247225658218376336e+04);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',22,'Equity -10%, rates +0 bp','grid',-0.1,0.0,0.0,0.0,2.58279499091322068131e+04,1.06783123574778437611e+04,6030.0,4.64831235747784376165e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',23,'Equity +0%, rates +0 bp','grid',0.0,0.0,0.0,0.0,1.51496375516543630508e+04,0.0,0.0,0.0);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',24,'Equity +10%, rates +0 bp','grid',0.1,0.0,0.0,0.0,7.34149738776218146064e+03,-7.80814016389218159023e+03,-6030.0,-1.77814016389218159013e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',25,'Equity +20%, rates +0 bp','grid',0.2,0.0,0.0,0.0,2.18646231819270178676e+03,-1.29631752334616612645e+04,-12060.0,-9.031752334616612643e+02);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',26,'Equity +30%, rates +0 bp','grid',0.3,0.0,0.0,0.0,-9.54169423364801332337e+02,-1.61038069750191643837e+04,-18090.0,1.98619302498083561657e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',27,'Equity +40%, rates +0 bp','grid',0.4,0.0,0.0,0.0,-2.82184661594382487238e+03,-1.79714841675981879236e+04,-24120.0,6.14851583240181207663e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',28,'Equity -40%, rates +100 bp','grid',-0.4,100.0,0.0,0.0,6.19095310088896658281e+04,46759.8934572353,2.13712278029085828157e+04,2.53886656543267199594e+04);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',29,'Equity -30%, rates +100 bp','grid',-0.3,100.0,0.0,0.0,4.82296402702238410703e+04,3.30800027185694780194e+04,1.53412278029085828168e+04,1.77387749156608952034e+04);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',30,'Equity -20%, rates +100 bp','grid',-0.2,100.0,0.0,0.0,3.48225734753215219823e+04,1.96729359236671589314e+04,9.31122780290858281619e+03,1.03617081207585761152e+04);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',31,'Equity -10%, rates +100 bp','grid',-0.1,100.0,0.0,0.0,2.24996412360570393501e+04,7.35000368440267629922e+03,3.28122780290858372608e+03,4.06877588149409257292e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',32,'Equity +0%, rates +100 bp','grid',0.0,100.0,0.0,0.0,1.2530881876721745357e+04,-2.61875567493261769409e+03,-2.74877219709141627388e+03,1.30016522158798579771e+02);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',33,'Equity +10%, rates +100 bp','grid',0.1,100.0,0.0,0.0,5.520610512676415965e+03,-9.6290270389779470863e+03,-8.77877219709141718307e+03,-8.50254841886529902708e+02);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',34,'Equity +20%, rates +100 bp','grid',0.2,100.0,0.0,0.0,1.05070025249687023464e+03,-1.40989372991574928159e+04,-1.48087721970914171836e+04,7.09834897933924366961e+02);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',35,'Equity +30%, rates +100 bp','grid',0.3,100.0,0.0,0.0,-1.6078483806429430843e+03,-1.67574859322973061348e+04,-2.08387721970914171825e+04,4.08128626479411104818e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',36,'Equity +40%, rates +100 bp','grid',0.4,100.0,0.0,0.0,-3.19790346508007496595e+03,-1.83475410167344380168e+04,-2.68687721970914171823e+04,8521.23118035698);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',37,'Equity -40%, rates +200 bp','grid',-0.4,200.0,0.0,0.0,5.8142582747493404896e+04,4.2992945195839041843e+04,1.86704744970097963234e+04,2.43224706988292455208e+04);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',38,'Equity -30%, rates +200 bp','grid',-0.3,200.0,0.0,0.0,4.44882339676339179281e+04,2.93385964159795548777e+04,1.26404744970097945042e+04,1.66981219189697585539e+04);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',39,'Equity -20%, rates +200 bp','grid',-0.2,200.0,0.0,0.0,3.12274989404294174154e+04,1.60778613887750543654e+04,6.61047449700979450424e+03,9467.38689176526);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',40,'Equity -10%, rates +200 bp','grid',-0.1,200.0,0.0,0.0,1.93774000963282305737e+04,4.22776254467386752378e+03,5.8047449700979450427e+02,3.64728804766407301929e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',41,'Equity +0%, rates +200 bp','grid',0.0,200.0,0.0,0.0,1.01684544051166158174e+04,-4.98118314653774723428e+03,-5.4495255029902054957e+03,4.68342356452458261637e+02);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',42,'Equity +10%, rates +200 bp','grid',0.1,200.0,0.0,0.0,3.93895266089867800481e+03,-1.12106848907556850463e+04,-1.14795255029902054958e+04,2.6884061223452044942e+02);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',43,'Equity +20%, rates +200 bp','grid',0.2,200.0,0.0,0.0,1.02119025115156546233e+02,-1.50475185265392065047e+04,-1.75095255029902036763e+04,2.46200697645099717187e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',44,'Equity +30%, rates +200 bp','grid',0.3,200.0,0.0,0.0,-2.14700424039317294949e+03,-1.72966417920475359999e+04,-2.35395255029902036761e+04,6.24288371094266767618e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',45,'Equity +40%, rates +200 bp','grid',0.4,200.0,0.0,0.0,-3.50791504349233582626e+03,-18657.5525951467,-2.95695255029902036754e+04,1.09119729078435047993e+04);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',46,'Volatility -5 points','volatility',0.0,0.0,-0.05,0.0,1.4621255880483426154e+04,-5.28381671170936897388e+02,0.0,-5.28381671170936897388e+02);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',47,'Volatility +10 points','volatility',0.0,0.0,0.1,0.0,1.67607107445336878299e+04,1.61107319287932477898e+03,0.0,1.61107319287932477898e+03);
INSERT INTO "gmwb_stress" VALUES('20261225T084439-b3c01f10',48,'Volatility and its long-run level +5 points','volatility',0.0,0.0,0.05,0.05,1.83081683823454659425e+04,3.15853083069110289211e+03,0.0,3.15853083069110289211e+03);
CREATE TABLE gmwb_swaps (
    run_id       VARCHAR(64) NOT NULL,
    row_no       BIGINT NOT NULL,
    tenor        DOUBLE PRECISION,
    rho          DOUBLE PRECISION,
    target_dv01  DOUBLE PRECISION,
    held_dv01    DOUBLE PRECISION,
    order_dv01   DOUBLE PRECISION, "par_rate" DOUBLE PRECISION, "target_notional" DOUBLE PRECISION, "held_notional" DOUBLE PRECISION, "order_notional" DOUBLE PRECISION,
    PRIMARY KEY (run_id, row_no)
);
INSERT INTO "gmwb_swaps" VALUES('20261225T084434-8fc39937',1,1.0,-6.21939455274882835311e+00,6.21939455274882835311e+00,1.97022387920612551681e-01,6.02237216482821580143e+00,1.51130646157189938577e-02,6.02027404125254834077e+04,-1.451696570806959663e+01,6.02172573782335603023e+04);
INSERT INTO "gmwb_swaps" VALUES('20261225T084434-8fc39937',2,2.0,-1.96671052459732962347e+01,1.96671052459732962347e+01,1.96001045587073932097e+01,6.7000687265903025036e-02,2.01503330414186838936e-02,1.00327698991155746623e+05,9.99852636384511424694e+04,3.42435352704593469756e+02);
INSERT INTO "gmwb_swaps" VALUES('20261225T084434-8fc39937',3,5.0,5.13206769761338690155e-03,-5.13206769761338690155e-03,0.0,-5.13206769761338690155e-03,3.01128913462062573758e-02,-1.12317817216998303562e+01,0.0,-1.12317817216998303562e+01);
INSERT INTO "gmwb_swaps" VALUES('20261225T084434-8fc39937',4,10.0,0.0,0.0,0.0,0.0,0.0395346218584582,0.0,0.0,0.0);
INSERT INTO "gmwb_swaps" VALUES('20261225T084434-8fc39937',5,20.0,0.0,0.0,0.0,0.0,4.47822412036131128898e-02,0.0,0.0,0.0);
INSERT INTO "gmwb_swaps" VALUES('20261225T084434-8fc39937',6,30.0,0.0,0.0,0.0,0.0,4.57950473971559038344e-02,0.0,0.0,0.0);
INSERT INTO "gmwb_swaps" VALUES('20261225T084439-b3c01f10',1,1.0,-6.52778849283049922291e+00,6.52778849283049922291e+00,1.97022387920612551681e-01,6.33076610490988667123e+00,1.51130646157189938577e-02,6.31306651119739908623e+04,-1.451696570806959663e+01,6.31451820776820604797e+04);
INSERT INTO "gmwb_swaps" VALUES('20261225T084439-b3c01f10',2,2.0,-2.12072567403537952661e+01,2.12072567403537952661e+01,1.96001045587073932097e+01,1.607152181646402056e+00,2.01503330414186838936e-02,1.0818430119124874181e+05,9.99852636384511424694e+04,8.19903755279759752748e+03);
INSERT INTO "gmwb_swaps" VALUES('20261225T084439-b3c01f10',3,5.0,4.23058765177716355337e-03,-4.23058765177716355337e-03,0.0,-4.23058765177716355337e-03,3.01128913462062573758e-02,-9.25884845232595843356e+00,0.0,-9.25884845232595843356e+00);
INSERT INTO "gmwb_swaps" VALUES('20261225T084439-b3c01f10',4,10.0,0.0,0.0,0.0,0.0,0.0395346218584582,0.0,0.0,0.0);
INSERT INTO "gmwb_swaps" VALUES('20261225T084439-b3c01f10',5,20.0,0.0,0.0,0.0,0.0,4.47822412036131128898e-02,0.0,0.0,0.0);
INSERT INTO "gmwb_swaps" VALUES('20261225T084439-b3c01f10',6,30.0,0.0,0.0,0.0,0.0,4.57950473971559038344e-02,0.0,0.0,0.0);
CREATE TABLE gmwb_trades (
    run_id           VARCHAR(64) NOT NULL,
    row_no           BIGINT NOT NULL,
    index_name       TEXT,
    exposure         DOUBLE PRECISION,
    price            DOUBLE PRECISION,
    multiplier       DOUBLE PRECISION,
    held             DOUBLE PRECISION,
    target           DOUBLE PRECISION,
    order_contracts  DOUBLE PRECISION,
    residual         DOUBLE PRECISION,  -- the exposure left after rounding
    PRIMARY KEY (run_id, row_no)
);
INSERT INTO "gmwb_trades" VALUES('20261225T084434-8fc39937',1,'SPX',-86133.6026214438,6030.0,5.0,-2.0,-3.0,0.0,4.316397378556197509e+03);
INSERT INTO "gmwb_trades" VALUES('20261225T084439-b3c01f10',1,'SPX',-9.16717136421513278075e+04,6030.0,5.0,-2.0,-3.0,0.0,-1.22171364215132780375e+03);
CREATE TABLE gmwb_trading_grid (
    run_id           VARCHAR(64) NOT NULL,
    row_no           BIGINT NOT NULL,
    index_name       TEXT,
    move             DOUBLE PRECISION,  -- a fraction
    price            DOUBLE PRECISION,  -- of the future, after the move
    dollar_delta     DOUBLE PRECISION,
    target           DOUBLE PRECISION,
    order_contracts  DOUBLE PRECISION,
    PRIMARY KEY (run_id, row_no)
);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084434-8fc39937',1,'SPX',-0.1,5427.0,-1.07683836817768169562e+05,-4.0,-2.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084434-8fc39937',2,'SPX',-0.09,5487.3,-1.06036187492780387402e+05,-4.0,-2.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084434-8fc39937',3,'SPX',-0.08,5547.6,-1.04245075297854607925e+05,-4.0,-2.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084434-8fc39937',4,'SPX',-0.07,5607.9,-1.02320704295786563304e+05,-4.0,-2.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084434-8fc39937',5,'SPX',-0.06,5668.2,-1.00273641274812165644e+05,-4.0,-2.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084434-8fc39937',6,'SPX',-0.05,5728.5,-9.81118969488651491723e+04,-3.0,0.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084434-8fc39937',7,'SPX',-0.04,5788.8,-9.58545320101473480485e+04,-3.0,0.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084434-8fc39937',8,'SPX',-0.03,5849.1,-9.35093707022997550678e+04,-3.0,0.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084434-8fc39937',9,'SPX',-0.02,5909.4,-91098.4707909592,-3.0,0.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084434-8fc39937',10,'SPX',-0.01,5969.7,-8.8633251494921743872e+04,-3.0,0.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084434-8fc39937',11,'SPX',0.0,6030.0,-86133.6026214438,-3.0,0.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084434-8fc39937',12,'SPX',0.01,6090.3,-8.3613290259134257212e+04,-3.0,0.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084434-8fc39937',13,'SPX',0.02,6150.6,-8.10939268406233750279e+04,-3.0,0.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084434-8fc39937',14,'SPX',0.03,6210.9,-7.85878469146280549464e+04,-3.0,0.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084434-8fc39937',15,'SPX',0.04,6271.2,-7.6106126276718452572e+04,-2.0,0.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084434-8fc39937',16,'SPX',0.05,6331.5,-73666.8195408294,-2.0,0.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084434-8fc39937',17,'SPX',0.06,6391.8,-7.12810493593537248657e+04,-2.0,0.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084434-8fc39937',18,'SPX',0.07,6452.1,-6.89535316659763921048e+04,-2.0,0.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084434-8fc39937',19,'SPX',0.08,6512.4,-6.66878455190535169086e+04,-2.0,0.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084434-8fc39937',20,'SPX',0.09,6572.7,-6.44896044305476825704e+04,-2.0,0.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084434-8fc39937',21,'SPX',0.1,6633.0,-6.23589098277604207383e+04,-2.0,0.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084439-b3c01f10',1,'SPX',-0.1,5427.0,-1.107318399511128664e+05,-4.0,-2.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084439-b3c01f10',2,'SPX',-0.09,5487.3,-1.09421195091400062662e+05,-4.0,-2.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084439-b3c01f10',3,'SPX',-0.08,5547.6,-1.07955768041907111177e+05,-4.0,-2.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084439-b3c01f10',4,'SPX',-0.07,5607.9,-1.06344481741196010256e+05,-4.0,-2.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084439-b3c01f10',5,'SPX',-0.06,5668.2,-1.04591282371343811973e+05,-4.0,-2.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084439-b3c01f10',6,'SPX',-0.05,5728.5,-1.02704884641499258573e+05,-4.0,-2.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084439-b3c01f10',7,'SPX',-0.04,5788.8,-1.00696648190468782558e+05,-3.0,0.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084439-b3c01f10',8,'SPX',-0.03,5849.1,-98575.3658484607,-3.0,0.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084439-b3c01f10',9,'SPX',-0.02,5909.4,-96356.9697407363,-3.0,0.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084439-b3c01f10',10,'SPX',-0.01,5969.7,-94048.9447928574,-3.0,0.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084439-b3c01f10',11,'SPX',0.0,6030.0,-9.16717136421513278075e+04,-3.0,0.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084439-b3c01f10',12,'SPX',0.01,6090.3,-8.92366165205242577954e+04,-3.0,0.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084439-b3c01f10',13,'SPX',0.02,6150.6,-86765.8841144687,-3.0,0.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084439-b3c01f10',14,'SPX',0.03,6210.9,-8.42698985372739844002e+04,-3.0,0.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084439-b3c01f10',15,'SPX',0.04,6271.2,-8.17695165356614161317e+04,-3.0,0.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084439-b3c01f10',16,'SPX',0.05,6331.5,-7.92763649957897141573e+04,-3.0,0.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084439-b3c01f10',17,'SPX',0.06,6391.8,-7.680873009987687692e+04,-2.0,0.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084439-b3c01f10',18,'SPX',0.07,6452.1,-7.43772934511273633691e+04,-2.0,0.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084439-b3c01f10',19,'SPX',0.08,6512.4,-7.19945758074279874546e+04,-2.0,0.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084439-b3c01f10',20,'SPX',0.09,6572.7,-6.9668880659761140122e+04,-2.0,0.0);
INSERT INTO "gmwb_trading_grid" VALUES('20261225T084439-b3c01f10',21,'SPX',0.1,6633.0,-6.74077120919621083873e+04,-2.0,0.0);
CREATE TABLE "policies" (
    policy_id             VARCHAR(255) NOT NULL PRIMARY KEY,
    premium               DOUBLE PRECISION NOT NULL,
    term                  INTEGER,           -- whole years; NULL leaves this and the next two to the row's product
    fee                   DOUBLE PRECISION,  -- a fraction: 0.035 for 3.5%
    penalty               DOUBLE PRECISION,  -- a fraction
    issue_date            DATE,
    account_value         DOUBLE PRECISION,
    benefit_base          DOUBLE PRECISION,
    issue_age             INTEGER,
    sex                   VARCHAR(10),
    annual_withdrawal     DOUBLE PRECISION,
    policy_count          DOUBLE PRECISION,
    product               TEXT,
    fund                  TEXT,
    equity_share          DOUBLE PRECISION,
    death_base            DOUBLE PRECISION,
    withdrawal_start_age  DOUBLE PRECISION, "as_of" DATE, "channel" TEXT,
    -- The name of this constraint marks the table as gmwb's own. A table without it is never written to.
    CONSTRAINT gmwb_book CHECK (policy_id <> '')
);
INSERT INTO "policies" VALUES('001',100000.0,NULL,NULL,NULL,'2025-03-10',97000.0,104000.0,68,'F',NULL,1.0,'income','growth',0.8,95000.0,NULL,'2026-12-16','bank');
INSERT INTO "policies" VALUES('002',250000.0,NULL,NULL,NULL,'2025-08-01',231000.0,250000.0,57,'M',NULL,1.0,'saver','growth',0.6,NULL,NULL,'2026-12-16','agent');
INSERT INTO "policies" VALUES('003',50000.0,NULL,NULL,NULL,'2020-01-15',NULL,NULL,60,'F',NULL,1.0,'saver','growth',1.0,NULL,NULL,'2026-12-16','bank');
CREATE VIEW gmwb_daily_runs AS
SELECT
    name,
    valuation_date,
    run_id,
    LAG(run_id) OVER (PARTITION BY name ORDER BY valuation_date) AS previous_run_id,
    LAG(valuation_date) OVER (PARTITION BY name ORDER BY valuation_date) AS previous_date
FROM gmwb_runs
WHERE run_no IN (SELECT MAX(run_no) FROM gmwb_runs WHERE status = 'ok' GROUP BY name, valuation_date);
CREATE VIEW gmwb_latest_runs AS
SELECT
    newest.name,
    good.valuation_date,
    good.run_id,
    CASE WHEN newest.status = 'ok' THEN 0 ELSE 1 END AS stale,
    newest.valuation_date AS newest_date,
    newest.run_id AS newest_run_id,
    newest.status AS newest_status
FROM (
    SELECT name, valuation_date, run_id, status,
        ROW_NUMBER() OVER (PARTITION BY name ORDER BY valuation_date DESC, run_no DESC) AS place
    FROM gmwb_runs
) AS newest
LEFT JOIN (
    SELECT name, valuation_date, run_id,
        ROW_NUMBER() OVER (PARTITION BY name ORDER BY valuation_date DESC) AS place
    FROM gmwb_daily_runs
) AS good ON good.name = newest.name AND good.place = 1
WHERE newest.place = 1;
CREATE VIEW gmwb_latest_trades AS
SELECT
    r.name, r.valuation_date, r.run_id,
    t.index_name, t.exposure, t.price, t.multiplier, t.held, t.target, t.order_contracts, t.residual
FROM gmwb_latest_runs AS r
JOIN gmwb_trades AS t ON t.run_id = r.run_id
WHERE r.stale = 0;
CREATE VIEW gmwb_exposure_changes AS
SELECT
    name, valuation_date, previous_date, run_id, dimension, group_name,
    SUM(is_current * liability) AS liability,
    SUM(is_current * dollar_delta) AS dollar_delta,
    SUM((2 * is_current - 1) * policies) AS policies_change,
    SUM((2 * is_current - 1) * premium) AS premium_change,
    SUM((2 * is_current - 1) * account_value) AS account_value_change,
    SUM((2 * is_current - 1) * value) AS value_change,
    SUM((2 * is_current - 1) * liability) AS liability_change,
    SUM((2 * is_current - 1) * dollar_delta) AS dollar_delta_change,
    SUM((2 * is_current - 1) * dollar_gamma) AS dollar_gamma_change,
    SUM((2 * is_current - 1) * rho) AS rho_change,
    SUM((2 * is_current - 1) * vega) AS vega_change
FROM (
    SELECT
        d.name, d.valuation_date, d.previous_date, d.run_id, e.dimension, e.group_name,
        CASE WHEN e.run_id = d.run_id THEN 1 ELSE 0 END AS is_current,
        e.policies, e.premium, e.account_value, e.value, e.liability, e.dollar_delta, e.dollar_gamma, e.rho, e.vega
    FROM gmwb_daily_runs AS d
    JOIN gmwb_exposures AS e ON e.run_id IN (d.run_id, d.previous_run_id)
    JOIN (SELECT DISTINCT run_id, dimension FROM gmwb_exposures) AS other_day
        ON other_day.run_id = CASE WHEN e.run_id = d.run_id THEN d.previous_run_id ELSE d.run_id END
        AND other_day.dimension = e.dimension
) AS both_days
GROUP BY name, valuation_date, previous_date, run_id, dimension, group_name;
CREATE VIEW gmwb_latest_changes AS
SELECT c.*, r.stale
FROM gmwb_latest_runs AS r
JOIN gmwb_exposure_changes AS c ON c.run_id = r.run_id;
CREATE VIEW gmwb_latest_trading_grid AS
SELECT r.name, r.valuation_date, r.run_id, g.index_name, g.move, g.price, g.dollar_delta, g.target, g.order_contracts
FROM gmwb_latest_runs AS r
JOIN gmwb_trading_grid AS g ON g.run_id = r.run_id
WHERE r.stale = 0;
CREATE VIEW gmwb_latest_swaps AS
SELECT
    r.name, r.valuation_date, r.run_id, s.tenor, s.rho, s.target_dv01, s.held_dv01, s.order_dv01,
    s.par_rate, s.target_notional, s.held_notional, s.order_notional
FROM gmwb_latest_runs AS r
JOIN gmwb_swaps AS s ON s.run_id = r.run_id
WHERE r.stale = 0;
CREATE VIEW gmwb_latest_exposures AS
SELECT
    r.name, r.valuation_date, r.stale, r.run_id, e.dimension, e.group_name,
    e.policies, e.premium, e.account_value, e.value, e.liability, e.dollar_delta, e.dollar_gamma, e.rho, e.vega,
    e.claims, e.fees, e.claims_dollar_delta, e.fees_dollar_delta, e.claims_rho, e.fees_rho
FROM gmwb_latest_runs AS r
JOIN gmwb_exposures AS e ON e.run_id = r.run_id;
CREATE VIEW gmwb_latest_policy_results AS
SELECT r.name, r.valuation_date, r.stale, p.*
FROM gmwb_latest_runs AS r
JOIN gmwb_policy_results AS p ON p.run_id = r.run_id;
DELETE FROM "sqlite_sequence";
COMMIT;
